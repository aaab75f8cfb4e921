"""Barycenters past the sizes of exact transport."""

import numpy as np
import ot
import pytest
from numpy.testing import assert_allclose

from fairswae import fair_barycenter
from fairswae.barycenters import free_support, refinement
from fairswae.barycenters.transport import potentials, solver
from fairswae.objectives import MFSWB, USWB


def box(count, seed):
    """Points on the walls of the cube from −1 to 1."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(-1, 1, (count, 3))
    points[np.arange(count), rng.integers(3, size=count)] = rng.choice([-1, 1], count)
    return points


def pot(x, y, b=()):
    return ot.emd2([], list(b), ot.dist(x, y), numItermax=10**9)


@pytest.fixture
def miniature(monkeypatch):
    """Small clouds take the ways of large ones."""
    monkeypatch.setattr(refinement, "MAX_EXACT_PAIRS", 10)
    monkeypatch.setattr(potentials, "COARSEST", 5)
    monkeypatch.setattr(solver, "DENSE", 40)


@pytest.mark.parametrize("bend", [0.02, 0.4])
def test_the_scores_bracket_a_known_optimum_tightly(bend):
    # The gradient of a convex function is the optimal map, and the barycenter lies halfway along it.
    x = box(5001, 0)
    y = x + bend * np.sin(x @ [1, 1, -0.5])[:, None] * [1, 1, -0.5]
    optimum = np.square(x - y).sum(1).mean() / 4
    result = fair_barycenter([x, np.random.default_rng(0).permutation(y)])
    assert not result.exact
    assert 0.999 * optimum < result.lower_bound <= optimum <= result.W < 1.001 * optimum


def test_flat_walls_stay_flat_between_scans_of_unequal_sizes():
    result = fair_barycenter([box(7000, 0) + 5e6, box(4001, 1) * [3, 2, 1.5] + 5e6])
    points = (result.points - 5e6) / [2, 1.5, 1.25]
    walls = np.c_[points, -points]
    for wall in range(6):  # the rest lie at the edges, where mass passes from one wall to the next
        depths = walls[walls.argmax(1) == wall, wall]
        assert np.mean(np.abs(depths - np.median(depths)) < 1e-8) > 0.9
    assert not result.exact
    assert result.lower_bound <= result.W < 1.01 * result.lower_bound


def test_three_clouds_of_unequal_sizes_reach_a_known_optimum():
    # Maps that bend each axis by itself stay optimal when they are averaged. Repeated points change only the size.
    x = box(2000, 0)
    shapes = np.stack([x, x**3 + x, np.sin(x) * [1, 2, 3] + 1])
    optimum = shapes.var(0).sum(1).mean()
    result = fair_barycenter([shape.repeat(times, 0) for shape, times in zip(shapes, (3, 1, 4), strict=True)], USWB())
    assert (result.exact, len(result.points)) == (False, 8000)
    assert 0.999 * optimum < result.lower_bound <= optimum <= result.W < 1.001 * optimum


@pytest.mark.usefixtures("miniature")
@pytest.mark.parametrize("options", [{}, {"objective": MFSWB(3)}, {"points": 90}, {"refine": False}])
def test_distances_are_never_below_pots_and_hardly_above(options):
    marginals = [box(200, 0), box(151, 1) ** 3 * 2, np.random.default_rng(2).normal(size=(120, 3))]
    masses = np.random.default_rng(3).dirichlet(np.ones(151))
    weights = [None, masses, None]
    result = fair_barycenter([y.astype(np.float32) for y in marginals], point_weights=weights, **options)
    x, *ys = (cloud.astype(np.float32).astype(float) for cloud in [result.points, *marginals])
    true = np.array([pot(x, y, b) for y, b in zip(ys, [(), masses, ()], strict=True)])
    assert not result.exact
    assert (true <= result.distances).all()
    assert_allclose(result.distances, true, rtol=0.01)
    bound = (pot(ys[0], ys[1], masses) + pot(ys[2], ys[1], masses) + pot(ys[0], ys[2])) / 9
    assert 0.99 * bound < result.lower_bound <= bound


def test_one_point_past_the_exact_size_changes_little(request):
    marginals = [box(300, 0), box(260, 1) * [2, 1, 0.2], np.random.default_rng(2).normal(size=(200, 3))]
    exact = fair_barycenter(marginals)
    request.getfixturevalue("miniature")
    past = fair_barycenter(marginals)
    assert (exact.exact, past.exact) == (True, False)
    assert (past.W, past.lower_bound) == pytest.approx((exact.W, exact.lower_bound), rel=0.01)


def test_a_small_barycenter_settles_though_its_large_marginals_allow_one_round(monkeypatch):
    marginals = [box(600, 0), box(500, 1) * [2, 1, 0.2]]
    settled = fair_barycenter(marginals, points=12).W
    monkeypatch.setattr(refinement, "WORK", 1100)
    monkeypatch.setattr(refinement, "MAX_EXACT_PAIRS", 10)
    hurried = fair_barycenter(marginals, points=12).W
    monkeypatch.setattr(refinement, "MIN_COARSE", 100)
    assert fair_barycenter(marginals, points=12).W < 1.03 * settled < hurried


def test_numbers_on_a_line_are_exact_at_any_size():
    x, y = np.random.default_rng(0).normal(size=(2, 30_000))
    result = fair_barycenter([x, y**3])
    assert result.exact
    assert_allclose(np.sort(result.points[:, 0]), (np.sort(x) + np.sort(y**3)) / 2, atol=1e-6)
    assert_allclose([result.W, result.lower_bound], ot.wasserstein_1d(x, y**3, p=2) / 4)


def test_two_marginals_of_one_size_need_one_transport_problem(monkeypatch):
    calls, dense = [], solver._dense
    monkeypatch.setattr(solver, "_dense", lambda *given: calls.append(1) or dense(*given))
    x, y = box(50, 0), box(50, 1) * 2
    result = fair_barycenter([x, y])
    assert_allclose([result.W, result.lower_bound], pot(x, y) / 4)
    assert len(calls) == 1


def test_many_marginals_get_a_quicker_and_looser_bound(monkeypatch):
    marginals = [box(20, seed) * (1 + seed / 2) for seed in range(9)]
    exact = fair_barycenter(marginals).lower_bound
    monkeypatch.setattr(free_support, "WORK", 0)
    assert 0.5 * exact < fair_barycenter(marginals).lower_bound < exact
