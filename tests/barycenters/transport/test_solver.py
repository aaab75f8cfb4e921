import numpy as np
import ot
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fairswae.barycenters.measures import Measure
from fairswae.barycenters.transport import potentials, search, solver
from fairswae.barycenters.transport.pyramids import Pyramid, aligned
from fairswae.barycenters.transport.solver import quick_bound, transport

KINDS = {
    "blob": lambda points: points,
    "shell": lambda points: points / np.linalg.norm(points, axis=1, keepdims=True),
    "flat": lambda points: points * (np.arange(points.shape[1]) > 0),
    "line": lambda points: points * (np.arange(points.shape[1]) == 0),
    "repeats": np.round,
    "one place": np.zeros_like,
    "islands": lambda points: 5 * np.sign(points) + 0.1 * points,
    "long tails": lambda points: points**5,
}
problems = st.tuples(
    st.integers(0, 999),
    st.tuples(st.integers(1, 150), st.integers(30, 150)),
    st.sampled_from([1, 2, 3, 7]),
    st.tuples(*[st.sampled_from(list(KINDS))] * 2),
    st.booleans(),
)


def pair(seed, sizes, dim, kinds=("blob", "shell"), weighted=False):
    rng = np.random.default_rng(seed)
    masses = [rng.random(size) ** 4 for size in sizes]
    return [
        Measure(KINDS[kind](rng.normal(size=(len(m), dim))), m / m.sum() if weighted else None).centred()
        for m, kind in zip(masses, kinds, strict=True)
    ][:: rng.choice([-1, 1])]


def pot(x, y):
    return ot.emd2(x.masses, y.masses, ot.dist(x.points, y.points), numItermax=10**9)


def checked_cost(plan, x, y):
    """The cost of a plan, once it is seen to move all of x onto all of y."""
    shares = plan.masses / plan.masses.sum()
    assert shares.min() > 0
    assert_allclose(np.bincount(plan.rows, shares, x.size), x.masses, rtol=0, atol=1e-11)
    assert_allclose(np.bincount(plan.columns, shares, y.size), y.masses, rtol=0, atol=1e-11)
    return np.square(x.points[plan.rows] - y.points[plan.columns]).sum(1) @ shares


@pytest.fixture
def miniature(monkeypatch):
    """Small clouds take the ways of large ones."""
    monkeypatch.setattr(potentials, "COARSEST", 4)
    for name, value in {"DENSE": 20, "CELL": 80}.items():
        monkeypatch.setattr(solver, name, value)


@pytest.mark.usefixtures("miniature")
@settings(max_examples=60)
@given(problems, st.booleans())
def test_a_real_plan_and_the_lower_bounds_bracket_pots_optimum(problem, exact):
    x, y = pair(*problem)
    optimum, (plan, lower, _) = pot(x, y), transport(x, y, exact)
    cost, slack = checked_cost(plan, x, y), 1e-8 * optimum + 1e-10
    assert max(lower, quick_bound(x, y)) - slack <= optimum <= cost + slack
    assert not exact or cost <= optimum + slack


@pytest.mark.parametrize("kinds", [("blob", "shell"), ("shell", "shell"), ("islands", "flat"), ("repeats", "blob")])
def test_the_bracket_is_tight_also_in_cells(kinds, monkeypatch):
    monkeypatch.setattr(solver, "CELL", 700)
    x, y = pair(0, (1500, 1201), 3, kinds)
    optimum, (plan, lower, _) = pot(x, y), transport(x, y)
    assert 0.98 * optimum < lower <= optimum <= checked_cost(plan, x, y) + 1e-12 < 1.005 * optimum


def test_an_exact_plan_is_proved_without_the_cost_matrix_and_splits_no_point(monkeypatch):
    monkeypatch.setattr(solver, "_dense", lambda *_: pytest.fail("it built the cost matrix"))
    x, y = pair(0, (1300, 1300), 3)
    plan, lower, _ = transport(x, y, exact=True)
    assert (checked_cost(plan, x, y), lower) == pytest.approx((pot(x, y),) * 2, rel=1e-9)
    assert len(plan.rows) == 1300


@pytest.mark.usefixtures("miniature")
def test_where_no_proof_is_found_the_cost_matrix_decides(monkeypatch):
    monkeypatch.setattr(solver, "EXACT_ROUNDS", 0)
    x, y = pair(0, (150, 110), 3)
    assert checked_cost(transport(x, y, exact=True).plan, x, y) == pytest.approx(pot(x, y), rel=1e-12)


@pytest.mark.usefixtures("miniature")
def test_wide_clouds_are_matched_on_their_longest_axes_and_improved_on_all(monkeypatch):
    monkeypatch.setattr(solver, "MAX_WIDE_PAIRS", 500**2)
    monkeypatch.setattr(solver, "WIDE_CELL", 500)
    x, y = pair(0, (900, 700), 8)
    optimum, (plan, lower, _) = pot(x, y), transport(x, y)
    assert 0.6 * optimum < lower <= optimum <= checked_cost(plan, x, y) < 1.04 * optimum


@pytest.mark.usefixtures("miniature")
def test_an_earlier_plan_is_kept_if_it_is_better(monkeypatch):
    x, y = pair(0, (150, 110), 3)
    best = transport(x, y, exact=True)
    monkeypatch.setattr(solver, "CELL", 5)
    assert checked_cost(transport(x, y).plan, x, y) > best.lower * (1 + 1e-6)
    assert transport(x, y, near=best).plan is best.plan


@settings(max_examples=40)
@given(problems, st.sampled_from([1, 4]), st.sampled_from([0, 0.1, 100]))
def test_the_search_finds_the_c_transform(problem, count, spread):
    x, y = (measure.points for measure in pair(*problem))
    x, discounts = Pyramid(x, np.ones(len(x))).points, spread * np.random.default_rng(0).normal(size=len(y))
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {"LEAF": 2, "LEAF_PAIRS": 0, "MAX_BLOCK_PAIRS": 200}.items():
            patch.setattr(search, name, value)
        partners, costs = search.cheapest(x, y, discounts, count)
    every = ot.dist(x, y) - discounts
    assert_allclose(costs, np.take_along_axis(every, partners, 1), atol=1e-8)
    assert_allclose(costs.min(1), every.min(1), atol=1e-8)
    assert np.diff(np.sort(partners), axis=1).all()


def test_aligning_keeps_every_product_and_undoes_a_stretch():
    x = pair(0, (50, 50), 3)[0]
    y = x.moved(x.points @ [[2, 0.5, 0], [0.5, 1, 0.2], [0, 0.2, 0.7]])
    p, q = aligned(x, y)
    assert_allclose(p @ q.T, x.points @ y.points.T, atol=1e-12)
    assert_allclose(p, q, atol=0.01)
    assert quick_bound(x, y) == pytest.approx(pot(x, y), rel=1e-5)


def test_every_level_of_a_pyramid_has_the_mass_and_the_mean_of_its_cloud():
    cloud = pair(0, (37, 37), 2, weighted=True)[0]
    pyramid = Pyramid(cloud.points + 1, cloud.masses)
    assert_array_equal(pyramid.points, cloud.points[pyramid.order] + 1)
    for level, size in enumerate([1, 2, 4, 8, 16, 32, 37, 37]):
        assert pyramid.clusters(level).size == size
        assert_allclose(pyramid.clusters(level).mean, [1, 1])
