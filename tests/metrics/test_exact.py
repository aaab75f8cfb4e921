import numpy as np
import ot
import pytest
import torch
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from fairswae import InputError
from fairswae.metrics import squared_wasserstein
from fairswae.metrics.code_scores import class_accuracy, comparable, latent_scores


def by_assignment(x, y):
    costs = cdist(x, y, "sqeuclidean")
    return costs[linear_sum_assignment(costs)].mean()


@pytest.mark.parametrize(("dim", "scale", "offset"), [(2, 1, 0), (30, 1, 0), (3, 1e-9, 0), (30, 1, 5e6)])
def test_equals_scipys_assignment_at_any_scale(dim, scale, offset):
    x, y = np.random.default_rng(0).normal(size=(2, 120, dim)) * scale + offset
    expected = by_assignment(x, y[:40].repeat(3, 0))
    assert squared_wasserstein(x, y[:40]) == pytest.approx(expected, rel=1e-9, abs=0)


def test_a_large_problem_with_massless_points_equals_pots_dense_solver():
    rng = np.random.default_rng(0)
    x, y, weights = 9 * rng.normal(size=(2000, 2)), rng.random((1000, 2)), rng.integers(3, size=1000)
    expected = ot.emd2([], weights / weights.sum(), ot.dist(x, y), numItermax=10**9)
    assert squared_wasserstein(x, y, y_weights=weights) == pytest.approx(expected, rel=1e-9)


def test_a_solve_that_stops_short_is_an_error(monkeypatch):
    monkeypatch.setattr("fairswae.metrics.shortlist.MAX_ITERATIONS", 5)
    with pytest.raises(InputError, match="did not reach the optimum"):
        squared_wasserstein(torch.randn(50, 2), torch.randn(50, 2))


@pytest.mark.parametrize(
    ("x", "message"),
    [(np.full((3, 1), np.nan), "NaN"), (np.zeros((20_000, 1)), "past the limit"), (np.zeros((3, 2)), "shapes")],
)
def test_what_would_crash_the_solver_is_refused_first(x, message):
    with pytest.raises(InputError, match=message):
        squared_wasserstein(x, np.zeros((20_000, 1)))


def test_latent_scores_weigh_classes_alike():
    classes = [torch.full((4, 1), 1.0), torch.full((5, 1), 3.0)]
    scores = latent_scores(classes, torch.zeros(6, 1))
    assert scores.pop("latent_distances") == pytest.approx([1, 9])
    assert scores == pytest.approx({"w2_latent": 5, "f_latent": 8, "w_latent": 5})


@pytest.mark.parametrize(
    ("sizes", "kept"), [([892, 1135], [892, 1135]), ([50, 900], [50, 50]), ([6000] * 2, [5000] * 2)]
)
def test_very_unequal_classes_are_compared_at_one_size(sizes, kept):
    assert [len(rows) for rows in comparable([torch.zeros(n, 2) for n in sizes])] == kept


def test_tiny_classes_far_apart_can_be_read():
    assert class_accuracy([torch.randn(3, 2) + 100 * label for label in range(3)]) == 1


def test_class_accuracy_runs_from_chance_to_one():
    assert class_accuracy([torch.randn(500, 2) for _ in range(4)]) == pytest.approx(0.25, abs=0.04)
    assert class_accuracy([torch.randn(50, 2) + 20 * k for k in range(4)]) == 1
