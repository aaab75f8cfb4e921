import json

import numpy as np
import ot
import pytest
import torch
from helpers import python
from hypothesis import given, strategies as st
from torch.testing import assert_close

from fairswae import InputError, objectives, sliced_costs, sliced_wasserstein
from fairswae.sliced import RandomDirections, blocks, sorting

sizes = st.lists(st.integers(1, 24), min_size=2, max_size=5)
orders = st.sampled_from([1, 1.5, 2, 3])
seeds = st.integers(0, 2**31)


def problem(counts, seed=0, dim=3, dtype=torch.float64):
    torch.manual_seed(seed)
    clouds = [(torch.randn(n, dim, dtype=dtype) + k).requires_grad_() for k, n in enumerate(counts)]
    return clouds, RandomDirections(7)(dim, dtype=dtype)


def with_gradients(clouds, directions, p, **options):
    costs = sliced_costs(clouds[0], clouds[1:], directions, p, **options)
    mix = torch.linspace(1, 2, costs.numel()).view_as(costs)
    return costs, torch.autograd.grad((costs * mix).sum(), clouds)


@pytest.mark.parametrize("case", range(4))
def test_values_and_gradients_equal_the_authors_code(reference_data, case):
    expected = json.loads((reference_data / "objective_values.json").read_text())[case]

    def tensor(values):
        return torch.tensor(values, dtype=torch.float64, requires_grad=True)

    x, marginals = tensor(expected["x"]), [tensor(m) for m in expected["marginals"]]
    costs = sliced_costs(x, marginals, tensor(expected["directions"]), expected["p"])
    assert_close(costs, tensor(expected["costs"]), rtol=0, atol=1e-9)
    assert {"USWB", "SMFSWB", "USMFSWB", "ESMFSWB"} <= set(expected["objectives"])
    for name, result in expected["objectives"].items():
        value = getattr(objectives, name)()(costs)
        gradients = torch.autograd.grad(value, [x, *marginals], retain_graph=True)
        wanted = [tensor(g) for g in (result["value"], result["grad_x"], *result["grad_marginals"])]
        assert_close([value, *gradients], wanted, rtol=0, atol=1e-9)


@given(sizes, orders, seeds, st.booleans())
def test_costs_and_gradients_equal_pot(counts, p, seed, weighted):
    clouds, directions = problem(counts, seed)
    masses = [torch.rand(n, dtype=torch.float64) + 0.01 if weighted else torch.ones(n).double() for n in counts]
    options = {"x_weights": masses[0], "marginal_weights": masses[1:]} if weighted else {}
    costs, gradients = with_gradients(clouds, directions, p, **options)
    lines, shares = [c @ directions.T for c in clouds], [m / m.sum() for m in masses]
    expected = torch.stack(
        [ot.wasserstein_1d(lines[0], lines[k], shares[0], shares[k], p=p) for k in range(1, len(counts))]
    )
    mix = torch.linspace(1, 2, costs.numel()).view_as(costs)
    assert_close((costs, gradients), (expected, torch.autograd.grad((expected * mix).sum(), clouds)), rtol=0, atol=1e-9)


@pytest.mark.parametrize("p", [1.5, 2])
def test_gradients_match_finite_differences(p):
    clouds, directions = problem([6, 4, 3, 12])
    assert torch.autograd.gradcheck(lambda x, *ys: sliced_costs(x, ys, directions, p), clouds)


def test_points_of_zero_weight_do_not_count():
    (x, y), directions = problem([6, 5])
    weights = torch.tensor([0, 1, 1, 0, 1, 0])
    assert_close(sliced_costs(x, [y], directions, x_weights=weights), sliced_costs(x[weights > 0], [y], directions))


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_cpu_and_accelerator_paths_are_equal_even_on_ties(dtype, monkeypatch):
    clouds, _ = problem([300, 100, 70, 100], dtype=dtype)
    clouds = [cloud.detach().round().requires_grad_() for cloud in clouds]  # ties, with -0.0 among them
    fast = with_gradients(clouds, torch.eye(3), 2)
    monkeypatch.setattr(sorting, "on_host", lambda tensor: False)
    assert_close(with_gradients(clouds, torch.eye(3), 2), fast, rtol=0, atol=0)


@given(st.lists(st.floats(width=32, allow_nan=False), min_size=1, max_size=300))
def test_packed_sort_is_a_stable_argsort(values):
    array = np.array([values], np.float32)
    assert sorting.argsort_rows(torch.from_numpy(array)).tolist() == array.argsort(kind="stable").tolist()


@pytest.mark.parametrize("options", [{}, {"x_weights": torch.arange(1, 10)}])
def test_blocks_and_recomputation_change_nothing(options, monkeypatch):
    clouds, directions = problem([9, 4, 9, 4])
    whole = with_gradients(clouds, directions, 2, **options)
    monkeypatch.setattr(blocks, "CPU_BLOCK", 80)
    monkeypatch.setattr(blocks, "KEPT_VALUES", 0)
    assert_close(with_gradients(clouds, directions, 2, **options), whole)


@pytest.mark.parametrize("p", [1, 1.5, 2, 3])
def test_identical_clouds_give_zero_and_finite_gradients(p):
    x = torch.randn(20, 3, requires_grad=True)
    distance = sliced_wasserstein(x, x.detach().clone(), p=p)
    distance.backward()
    assert distance == 0
    assert x.grad.isfinite().all()


@given(sizes, orders, seeds)
def test_sliced_wasserstein_is_a_metric_that_scales(counts, p, seed):
    (x, y, z), directions = problem([*counts, 5][:3], seed)

    def distance(a, b):
        return sliced_wasserstein(a, b, directions, p)

    assert_close(distance(x, y), distance(y, x))
    assert_close(distance(3 * x + 1, 3 * y + 1), 3 * distance(x, y))
    assert distance(x, z) <= distance(x, y) + distance(y, z) + 1e-12


def test_half_precision_and_autocast_run_in_float32():
    (x, y), directions = problem([40, 30], dtype=torch.bfloat16)
    with torch.autocast("cpu"):
        costs = sliced_costs(x, [y], directions)
    assert_close(costs, sliced_costs(x.float(), [y.float()], directions.float()), rtol=0, atol=0)


def test_works_under_torch_func():
    (x, y), directions = problem([6, 4])
    gradient = torch.func.grad(lambda points: sliced_costs(points, [y], directions).sum())(x)
    assert_close(gradient, torch.autograd.grad(sliced_costs(x, [y], directions).sum(), x)[0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"marginals": [torch.ones(4, 3)]}, r"\(points, 2\).*\(4, 3\)"),
        ({"marginals": [torch.ones(0, 2)]}, "at least one point"),
        ({"marginals": []}, "at least one marginal"),
        ({"directions": torch.ones(2)}, "directions must have shape"),
        ({"p": 0.5}, "at least 1"),
        ({"x_weights": torch.ones(3)}, "weights for 4 points"),
        ({"x_weights": torch.tensor([1, 1, -1, 1])}, "not negative"),
        ({"marginal_weights": [None, None]}, "for 1 marginals"),
    ],
)
def test_bad_arguments_are_named(change, message):
    arguments = {"x": torch.ones(4, 2), "marginals": [torch.ones(4, 2)], "directions": torch.eye(2)}
    with pytest.raises(InputError, match=message):
        sliced_costs(**arguments | change)


def test_the_losses_load_no_lightning():
    code = "import sys, fairswae.objectives; from fairswae import sliced_costs; print('lightning' in sys.modules)"
    assert python("-c", code).stdout == "False\n"


@pytest.mark.parametrize("objective", [torch.mean, lambda costs: costs.amax(0).square().mean()])
def test_the_way_for_large_problems_gives_the_same_costs_and_derivatives(objective, monkeypatch):
    x, directions = torch.randn(24, 3).double(), torch.randn(70, 3).double()
    clouds = torch.randn(4, 6, 3).double()
    clouds[0, 1] = clouds[0, 0]  # a tie
    found = []
    for least in (0, 2**60):
        monkeypatch.setattr("fairswae.sliced.host_costs.MIN_VALUES", least)
        costs = sliced_costs(x, clouds.requires_grad_(), directions)
        assert ("HostCosts" in costs.grad_fn.name()) == (not least)
        (first,) = torch.autograd.grad(objective(costs), clouds, retain_graph=True)
        (again,) = torch.autograd.grad(objective(costs), clouds, create_graph=True)
        found.append([costs, first, *torch.autograd.grad(again.square().sum(), clouds)])
    torch.testing.assert_close(*found)
