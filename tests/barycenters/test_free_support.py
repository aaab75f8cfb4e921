import numpy as np
import ot
import pytest
import torch
from helpers import python
from hypothesis import given, settings, strategies as st
from scipy.optimize import minimize

from fairswae import InputError, fair_barycenter
from fairswae.barycenters import descent, refinement
from fairswae.barycenters.blending import best_blend
from fairswae.barycenters.measures import as_marginals
from fairswae.objectives import ESMFSWB, MFSWB, SMFSWB, SWB, USMFSWB, USWB

MEANS = np.array([[0, 0], [20, 0], [18, 8], [18, -8]])


def clouds(sizes=(60, 45, 30), dim=3, seed=0):
    rng = np.random.default_rng(seed)
    return [rng.normal(size=(n, dim)) * rng.uniform(0.3, 2, dim) + rng.normal(size=dim) for n in sizes]


def pot(x, y, a=None, b=None):
    a, b = (np.ones(len(points)) if w is None else w for points, w in [(x, a), (y, b)])
    return ot.emd2(a / a.sum(), b / b.sum(), ot.dist(x, y), numItermax=10**8)


@pytest.fixture(autouse=True)
def few_steps(monkeypatch):
    monkeypatch.setattr(descent, "STEPS", 100)


@pytest.fixture
def too_large(monkeypatch):
    monkeypatch.setattr(refinement, "MAX_EXACT_PAIRS", 10)


@pytest.mark.parametrize(("shape", "target"), [("car", 28.5), ("plane", 91.5)])
def test_the_papers_shapes_need_no_tuning(reference_data, shape, target):
    result = fair_barycenter([np.load(reference_data / f"shapes/{shape}_{name}.npy") for name in "ab"])
    assert result.exact
    assert result.lower_bound - 1e-12 <= result.W <= target * 1e-4
    assert result.F <= 0.05e-4


@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize(("objective", "centre", "w", "f"), [(USWB(), 14, 98, 80), (None, 10.78, 108.4, 15.6)])
def test_the_four_gaussians_land_on_their_population_values(refine, objective, centre, w, f):
    noise = np.random.default_rng(0).normal(size=(4, 100, 2))
    result = fair_barycenter(noise - noise.mean(1, keepdims=True) + MEANS[:, None], objective, refine=refine)
    assert result.points.mean(0) == pytest.approx([centre, 0], abs=0.03)
    assert pytest.approx((w, f), abs=0.4) == (result.W, result.F)


@settings(max_examples=15)
@given(st.lists(st.integers(1, 25), min_size=2, max_size=5), st.integers(1, 4), st.integers(0, 99), st.booleans())
def test_scores_equal_pots_and_respect_the_bound(sizes, dim, seed, weighted):
    marginals = clouds(sizes, dim, seed)
    weights = [np.random.default_rng(seed).uniform(0.1, 1, n) if weighted else None for n in sizes]
    result = fair_barycenter(marginals, point_weights=weights)
    expected = np.array([pot(result.points, y, None, b) for y, b in zip(marginals, weights, strict=True)])
    assert result.points.shape == (max(sizes), dim)
    assert result.distances == pytest.approx(expected, abs=1e-9)
    assert (
        pytest.approx(np.abs(expected - expected[:, None]).sum() / len(sizes) / (len(sizes) - 1), abs=1e-9) == result.F
    )
    assert result.lower_bound <= expected.mean() + 1e-9


def test_refinement_keeps_the_meaning_of_each_objective():
    # Shifted copies of one shape: the barycenter is that shape at the barycenter of the shifts.
    shape, shifts = clouds([20], 1)[0], [0, 1, 10]
    cases = [(USWB(), 11 / 3), (SWB([1, 2, 5]), 6.5), (MFSWB(0), 11 / 3), (MFSWB(0.1), 11 / 3 + 0.6), (MFSWB(1), 5)]
    cases += [(objective, 5) for objective in (SMFSWB(), USMFSWB(), ESMFSWB())]
    cases += [(lambda costs: costs.mean(1).square().sum(), minimize(lambda x: ((x - shifts) ** 4).sum(), 4).x[0])]
    for objective, shift in cases:
        points = fair_barycenter([shape + step for step in shifts], objective).points
        assert points == pytest.approx(shape + shift, abs=1e-4), objective


def test_with_two_alike_of_three_the_fair_barycenter_is_fairer_and_the_uniform_one_nearer():
    first, other = clouds((120, 70))
    marginals = [first, first[:90] + 0.05, other]
    fair, uniform = fair_barycenter(marginals), fair_barycenter(marginals, USWB())
    assert fair.F < 0.2 * uniform.F
    assert fair.distances.max() < uniform.distances.max()
    assert uniform.lower_bound <= uniform.W < fair.W


@given(st.integers(2, 8), st.integers(0, 99))
def test_the_blend_for_the_largest_distance_closes_its_duality_gap(count, seed):
    rng = np.random.default_rng(seed)
    targets, constants, masses = rng.normal(size=(count, 2, 2)), rng.uniform(0, 2, count), np.array([0.3, 0.7])

    def distances(x):
        return np.square(x - targets).sum(2) @ masses + constants

    dual = minimize(
        lambda w: -w @ distances(np.tensordot(w, targets, 1)),
        np.full(count, 1 / count),
        bounds=[(0, 1)] * count,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        tol=1e-12,
    )
    assert distances(best_blend(targets, constants, masses, SMFSWB())).max() == pytest.approx(-dual.fun, rel=1e-6)


@pytest.mark.parametrize("objective", [USWB(), SMFSWB(), MFSWB(10)])
def test_refinement_never_raises_the_objective(objective, monkeypatch):
    marginals, values = as_marginals(clouds()), []
    state = refinement.match(marginals[0], marginals)
    monkeypatch.setattr(refinement, "MAX_ROUNDS", 1)
    for _ in range(5):
        values.append(float(objective(torch.tensor(state.distances)[:, None])))
        state = refinement.refine(state, marginals, objective)
    assert values == sorted(values, reverse=True)
    assert values[-1] < 0.7 * values[0]


@pytest.mark.parametrize(("scale", "shift", "refine"), [(1e-60, 0, True), (1e40, -3e40, True), (1e3, 50, False)])
def test_scaling_and_shifting_only_scale_and_shift_the_answer(scale, shift, refine):
    plain = fair_barycenter(clouds(), refine=refine)
    moved = fair_barycenter([cloud * scale + shift for cloud in clouds()], refine=refine)
    assert (moved.points - shift) / scale == pytest.approx(plain.points, abs=1e-5)
    assert moved.distances / scale**2 == pytest.approx(plain.distances, rel=1e-5)


@pytest.mark.parametrize("refine", [True, False])
def test_survey_coordinates_come_back_within_a_millimetre(refine):
    cloud = clouds([40])[0] * 10
    result = fair_barycenter([cloud + 5e6, cloud[::-1] + 5e6 + 2000], USWB(), refine=refine)
    assert result.points == pytest.approx(cloud + 5e6 + 1000, abs=1e-3, rel=0)


def test_identical_marginals_return_themselves(too_large):
    cloud = clouds([50])[0]
    result = fair_barycenter([cloud, cloud[::-1], cloud])
    assert np.array_equal(result.points, cloud)
    assert (result.F, result.W, result.exact) == (0, 0, True)


def test_tensors_come_back_as_tensors_with_the_scores_of_the_rounded_points():
    marginals = [torch.tensor(cloud + 1e5, dtype=torch.float32, requires_grad=True) for cloud in clouds()]
    with torch.inference_mode():
        result = fair_barycenter(marginals, points=20)
    assert (result.points.dtype, result.points.shape) == (torch.float32, (20, 3))
    x, *ys = (cloud.detach().double().numpy() - 1e5 for cloud in [result.points, *marginals])
    assert result.distances == pytest.approx([pot(x, y) for y in ys], rel=1e-9)


def test_weights_count_as_repeated_points():
    marginals, start = clouds((8, 6)), clouds([5], seed=1)[0]
    counts, masses = np.array([0, 1, 2, 3, 1, 1, 4, 2]), np.arange(1.0, 6)
    options = {"start": start, "start_weights": masses}
    weighted = fair_barycenter(marginals, point_weights=[counts, None], **options)
    repeated = fair_barycenter([marginals[0].repeat(counts, 0), marginals[1]], **options)
    assert weighted.points == pytest.approx(repeated.points, abs=1e-6)
    assert weighted.distances[1] == pytest.approx(pot(weighted.points, marginals[1], masses))
    sliced = fair_barycenter(marginals, point_weights=[counts, None], refine=False, **options)
    assert sliced.W < 1.3 * weighted.W


@pytest.mark.parametrize("refine", [True, False])
def test_the_rows_of_a_start_are_not_shuffled(refine):
    start = 3 * clouds([100], seed=5)[0]
    points = fair_barycenter(clouds((100, 100)), start=start, refine=refine).points
    assert np.square(points - start).sum(1).mean() < 1.1 * pot(start, points)


def test_sliced_descent_solves_a_large_barycenter_in_parts(monkeypatch):
    monkeypatch.setattr(descent, "PART", 300)
    shape = clouds([2000])[0]
    result = fair_barycenter([shape, shape + 2 * np.eye(3)[0]], points=700, refine=False)
    assert result.points.mean(0) == pytest.approx(shape.mean(0) + np.eye(3)[0], abs=0.02)
    assert result.points.std(0) == pytest.approx(shape.std(0), rel=0.05)
    assert result.distances[0] == pytest.approx(pot(result.points, shape))
    assert result.lower_bound == pytest.approx(1)


def test_the_seed_alone_decides_and_the_callers_generator_is_left_alone():
    state = torch.get_rng_state()
    first, again, other = (fair_barycenter(clouds(), points=10, seed=seed).points for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert torch.equal(state, torch.get_rng_state())


A = np.eye(3)


@pytest.mark.parametrize(
    ("marginals", "options", "message"),
    [
        ([A], {}, "at least two marginals"),
        (A, {}, "a single cloud"),
        ([A, A[:0]], {}, "marginal 2 is empty"),
        ([A, A[:, :2]], {}, "marginal 2 has 2 dimensions"),
        ([A, A + np.inf], {}, "NaN or infinity"),
        ([A, A * 1e200], {}, "past the limit"),
        ([A, [[1, 2, 3], [1]]], {}, "rows of equal length"),
        (["a.ply", "b.ply"], {}, "array of numbers"),
        ([A, -A], {"points": 0}, "points must be"),
        ([A, -A], {"points": 2, "start": A}, "start has 3"),
        ([A, -A], {"point_weights": [None, [1, -1, 1]]}, "not negative"),
        ([A, -A], {"point_weights": [None]}, "1 sets of point weights"),
        ([A, -A], {"objective": USWB}, "an object such as"),
        ([A, -A], {"objective": SWB([1, 2, 3])}, "3 weights for 2"),
        ([A, -A], {"objective": lambda costs: costs}, "one number"),
    ],
)
def test_bad_input_is_named(marginals, options, message):
    with pytest.raises(InputError, match=message):
        fair_barycenter(marginals, **options)


def test_the_solver_loads_no_lightning():
    code = "import sys, fairswae; fairswae.fair_barycenter([[0], [1]]); assert 'lightning' not in sys.modules"
    result = python("-c", code)
    assert result.returncode == 0, result.stderr
