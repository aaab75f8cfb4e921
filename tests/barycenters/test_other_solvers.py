"""Fixed-support and parametric barycenters, and Definition 1."""

import numpy as np
import ot
import pytest
import torch
from torch import nn
from torch.testing import assert_close

from fairswae import InputError, sliced_costs
from fairswae.barycenters import (
    constrained,
    constrained_barycenter,
    fixed_support_barycenter,
    fixed_support_costs,
    parametric_barycenter,
)
from fairswae.objectives import USWB
from fairswae.sliced import RandomDirections, SpreadDirections


@pytest.mark.parametrize("p", [1, 2, 3])
def test_fixed_support_costs_equal_pots_and_their_gradients_match_finite_differences(p):
    support, *marginals = (torch.randn(n, 2, dtype=torch.float64) for n in (7, 5, 9))
    weights, *masses = (torch.rand(n, dtype=torch.float64) + 0.1 for n in (7, 5, 9))
    directions = RandomDirections(3)(2, dtype=torch.float64)

    def costs(weights):
        return fixed_support_costs(weights, support, marginals, directions, p, point_weights=masses)

    for row, y, b in zip(costs(weights), marginals, masses, strict=True):
        a = weights / weights.sum()
        assert_close(row, ot.wasserstein_1d(support @ directions.T, y @ directions.T, a, b / b.sum(), p=p))
    assert torch.autograd.gradcheck(costs, weights.requires_grad_())


def test_the_fixed_support_barycenter_of_histograms_is_that_of_the_linear_program():
    grid = np.linspace(0, 100, 25)[:, None]
    histograms = np.exp(-((grid - [20, 30, 80]) ** 2) / (2 * np.array([5, 8, 6]) ** 2)).T + 1e-4
    histograms /= histograms.sum(1, keepdims=True)

    def distances(weights):
        return np.array(
            [ot.wasserstein_1d(grid[:, 0], grid[:, 0], weights, histogram, p=2) for histogram in histograms]
        )

    uniform = fixed_support_barycenter([grid] * 3, grid, USWB(), point_weights=histograms)
    fair = fixed_support_barycenter([grid] * 3, grid, point_weights=histograms)
    assert (uniform.sum(), fair.sum()) == pytest.approx((1, 1))
    assert distances(uniform).mean() < 1.002 * distances(ot.lp.barycenter(histograms.T, ot.dist(grid))).mean()
    assert distances(fair)[0] == pytest.approx(distances(fair)[2], rel=0.02)
    assert distances(fair).max() < 1.02 * distances(histograms[0])[2] / 4  # halfway between the outer two


def test_a_fixed_grid_in_the_plane_finds_the_gaussian_between_two():
    grid = torch.cartesian_prod(*[torch.linspace(-4, 4, 13)] * 2)
    marginals = [torch.randn(200, 2) * 0.8 + torch.tensor(mean) for mean in [(-2.0, 0.0), (2.0, 2.0)]]
    weights = fixed_support_barycenter(marginals, grid, steps=150)
    centre = weights @ grid
    assert_close(centre, torch.stack(marginals).mean((0, 1)), atol=0.05, rtol=0)
    assert (weights @ (grid - centre).square()).sqrt().tolist() == pytest.approx([0.8, 0.8], abs=0.1)


@pytest.mark.parametrize(("objective", "centre"), [(USWB(), 4 / 3), (None, 2)])
def test_a_network_learns_the_barycenter_of_gaussians(objective, centre):
    marginals = [torch.randn(2000, 2) * 0.5 + torch.tensor([shift, 0]) for shift in (0.0, 0.0, 4.0)]
    network = nn.Linear(2, 2)
    options = {"steps": 200, "batch_size": 128, "optimizer": lambda weights: torch.optim.Adam(weights, 0.1)}
    assert parametric_barycenter(marginals, network, objective, noise_dim=2, **options).shape == (200,)
    assert network.bias.tolist() == pytest.approx([centre, 0], abs=0.06)
    assert_close(network.weight @ network.weight.T, 0.25 * torch.eye(2), atol=0.05, rtol=0)


def test_a_network_without_input_meets_weighted_marginals():
    class Point(nn.Module):
        def __init__(self):
            super().__init__()
            self.place = nn.Parameter(torch.zeros(1, 1))

        def forward(self):
            return self.place

    point = Point()
    parametric_barycenter([[0, 1], [0]], point, USWB(), point_weights=[[1, 4], None], steps=200)
    assert point.place.item() == pytest.approx(0.4, abs=0.02)
    with pytest.raises(InputError, match=r"must give \(n, 2\) points"):
        parametric_barycenter(torch.ones(2, 3, 2), point)


# Copies of one shape at 0, 1 and 10 along the first of two axes. With the barycenter at x ≤ 5, the sliced
# distances are x²/2, (x − 1)²/2 and (x − 10)²/2, so F = (99 − 18x) / 3. It is 11 for USWB, and 3 at best.
@pytest.fixture
def shifted(monkeypatch):
    monkeypatch.setattr(constrained, "STEPS", 40)
    shape = 0.01 * torch.randn(10, 2, dtype=torch.float64)
    return [shape - shape.mean(0) + torch.tensor([shift, 0]) for shift in (0, 1, 10)]


@pytest.mark.parametrize(("epsilon", "centre", "lam"), [(20, 11 / 3, 0), (7, 13 / 3, 1 / 9), (4, 29 / 6, 7 / 36)])
def test_dual_ascent_finds_the_closed_form(shifted, epsilon, centre, lam):
    result = constrained_barycenter(shifted, epsilon)
    assert result.feasible
    assert (float(result.points[:, 0].mean()), result.lam) == pytest.approx((centre, lam), abs=0.02)
    distances = sliced_costs(result.points, shifted, SpreadDirections(64)(2, dtype=torch.float64)).mean(1)
    assert result.distances == pytest.approx(distances.numpy(), rel=1e-4)
    assert epsilon >= result.F


def test_an_epsilon_that_cannot_be_met_is_reported_with_the_fairest_barycenter(shifted):
    with pytest.warns(UserWarning, match="no barycenter within epsilon = 1"):
        result = constrained_barycenter(shifted, 1)
    assert not result.feasible
    assert pytest.approx(3, abs=0.05) == result.F
