import numpy as np
import ot
import pytest
from hypothesis import given, strategies as st
from scipy.optimize import linear_sum_assignment

from fairswae import InputError
from fairswae.metrics import shortlist
from fairswae.metrics.shortlist import solve_transport


def problem(seed, n, m, dim=5, levels=None):
    generator = np.random.default_rng(seed)
    x, y = generator.normal(size=(n, dim)), generator.normal(0.5, 2, size=(m, dim))
    if levels:  # many equal points, as from a collapsed model
        x, y = np.floor(x * levels / 4).clip(0, levels - 1), y.round()
    a, b = generator.uniform(0.1, 1, n), generator.uniform(0.1, 1, m)
    return ot.dist(x, y), a / a.sum(), b / b.sum()


@given(
    st.integers(0, 1000),
    st.integers(1, 200),
    st.integers(1, 120),
    st.sampled_from([1, 2, 30]),
    st.sampled_from([None, 1, 3]),
    st.sampled_from([1e-12, 1, 1e12]),
)
def test_the_cost_is_optimal_and_its_potentials_prove_it(seed, n, m, dim, levels, scale):
    costs, a, b = problem(seed, n, m, dim, levels)
    cost, u, v = (part / scale for part in solve_transport(costs * scale, a, b, crowded=seed % 2 == 1))
    assert cost == pytest.approx(ot.emd2(a, b, costs, numItermax=10**9), rel=1e-9, abs=1e-9)
    assert (costs - u[:, None] - v).min() > -1e-8
    assert a @ u + b @ v == pytest.approx(cost, abs=1e-8)


@pytest.mark.parametrize("rounds", [1, 100])
def test_a_poor_shortlist_still_ends_at_the_optimum(monkeypatch, rounds):
    for name, value in {"BLURS": (), "PAIRS_PER_POINT": 1, "MAX_ROUNDS": rounds, "BLOCK": 4000}.items():
        monkeypatch.setattr(shortlist, name, value)
    costs, masses = problem(0, 300, 300)[0], np.full(300, 1 / 300)
    expected = costs[linear_sum_assignment(costs)].mean()
    assert solve_transport(costs, masses, masses).cost == pytest.approx(expected, rel=1e-10)


def test_the_simplex_sees_a_small_share_of_the_pairs(monkeypatch):
    sizes, emd = [], ot.emd
    monkeypatch.setattr(
        ot, "emd", lambda a, b, costs, **options: sizes.append(costs.size) or emd(a, b, costs, **options)
    )
    solve_transport(*problem(0, 1500, 600, 30))
    assert 0 < sum(sizes) < 1500 * 600 / 10


def test_a_solver_that_stops_short_and_nan_costs_are_errors(monkeypatch):
    costs, a, b = problem(0, 100, 100)
    with pytest.raises(InputError, match="NaN"):
        solve_transport(np.where(costs > 50, np.nan, costs), a, b)
    monkeypatch.setattr(shortlist, "MAX_ITERATIONS", 5)
    with pytest.raises(InputError, match="did not reach the optimum"):
        solve_transport(costs, a, b)
