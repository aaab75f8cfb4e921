import pytest
import torch
from scipy import stats
from torch.testing import assert_close

from fairswae.sliced import RandomDirections, SpreadDirections


@pytest.mark.parametrize("sampler", [RandomDirections, SpreadDirections])
@pytest.mark.parametrize(("dim", "count"), [(2, 5), (3, 2), (3, 7), (6, 4), (6, 9)])
def test_each_direction_is_uniform_on_the_sphere(sampler, dim, count):
    draws = torch.stack([sampler(count)(dim) for _ in range(600)])
    assert draws.shape[1:] == (count, dim)
    assert_close(draws.norm(dim=2), torch.ones(600, count))
    coordinate = stats.beta((dim - 1) / 2, (dim - 1) / 2, loc=-1, scale=2)
    for values in (draws[:, 0, 0], draws[:, -1, -1]):
        assert stats.kstest(values, coordinate.cdf).pvalue > 1e-3


@pytest.mark.parametrize("dim", [2, 3, 16])
def test_spread_directions_are_more_even_than_random_ones(dim):
    def unevenness(sampler):
        draws = torch.stack([sampler(64)(dim) for _ in range(20)])
        return (draws.mT @ draws / 64 - torch.eye(dim) / dim).norm()

    assert unevenness(SpreadDirections) < unevenness(RandomDirections) / 5


def test_one_dimension_has_two_directions():
    assert set(SpreadDirections(40)(1).flatten().tolist()) == {-1, 1}
