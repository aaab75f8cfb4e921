import itertools

import pytest
import torch
from hypothesis import given, strategies as st
from hypothesis.extra.numpy import arrays
from torch.testing import assert_close

from fairswae import InputError
from fairswae.objectives import ESMFSWB, MFSWB, SMFSWB, SWB, USMFSWB, USWB

matrices = arrays(float, st.tuples(st.integers(2, 6), st.integers(1, 9)), elements=st.floats(0, 50)).map(torch.tensor)


@given(matrices, st.floats(0.01, 100))
def test_the_papers_ordering_holds(costs, temperature):
    values = [objective(costs) for objective in (USWB(), SMFSWB(), USMFSWB(), ESMFSWB(temperature))]
    assert all(low <= high + 1e-9 for low, high in itertools.pairwise(values))


@given(matrices)
def test_mfswb_is_the_sum_over_pairs(costs):
    gaps = [abs(a - b) for a, b in itertools.combinations(costs.mean(1), 2)]
    assert_close(MFSWB(0.3)(costs), costs.mean() + 0.3 * sum(gaps) / len(gaps))


def test_marginal_weights_are_scaled_to_one():
    assert SWB([3, 1])(torch.tensor([[1.0, 3.0], [6.0, 6.0]])) == 3


def test_temperature_moves_between_the_mean_and_the_worst_direction():
    costs = torch.rand(3, 8, dtype=torch.float64)
    assert_close(ESMFSWB(1e9)(costs), USMFSWB()(costs))
    assert_close(ESMFSWB(1e-9)(costs), costs.max())


@pytest.mark.parametrize(
    "mistake",
    [
        lambda: MFSWB(-1),
        lambda: ESMFSWB(0),
        lambda: SWB([]),
        lambda: SWB([1, -1, 1]),
        lambda: SWB([1, 1])(torch.ones(3, 2)),
        lambda: USWB()(torch.ones(3)),
    ],
)
def test_mistakes_are_refused(mistake):
    with pytest.raises(InputError):
        mistake()
