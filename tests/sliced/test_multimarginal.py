"""The multi-marginal distances against a linear program, and the paper's propositions."""

from itertools import product

import numpy as np
import pytest
import torch
from hypothesis import given, strategies as st
from scipy.optimize import linprog

from fairswae import sliced_costs
from fairswae.objectives import ESMFSWB, SMFSWB, USMFSWB
from fairswae.sliced import RandomDirections, SpreadDirections, barycentric_smw, energy_smw, maximal_smw

SEEDS, ORDERS = st.integers(0, 999), st.sampled_from([1, 1.5, 2, 3])


def draw(sizes, seed, count=8):
    torch.manual_seed(seed)
    clouds = [torch.randn(n, 2, dtype=torch.float64) + torch.randn(2) for n in sizes]
    return clouds, RandomDirections(count)(2, dtype=torch.float64)


def linear_program(lines, masses, ground):
    cells = np.array(list(product(*(range(len(line)) for line in lines))))
    costs = [ground(np.array([line[i] for line, i in zip(lines, cell, strict=True)])) for cell in cells]
    rows = [cells[:, k] == i for k, line in enumerate(lines) for i in range(len(line))]
    return linprog(costs, A_eq=rows, b_eq=torch.cat([mass / mass.sum() for mass in masses]).numpy()).fun


@given(st.lists(st.integers(1, 4), min_size=2, max_size=4), SEEDS, ORDERS)
def test_costs_match_a_linear_program(sizes, seed, p):
    clouds, directions = draw(sizes, seed, 2)
    masses = [torch.rand(n, dtype=torch.float64) + 0.1 for n in sizes]
    beta = np.arange(1.0, len(sizes) + 1) / sum(range(len(sizes) + 1))
    slices = [[(cloud @ direction).numpy() for cloud in clouds] for direction in directions]
    largest = np.array([linear_program(lines, masses, lambda x: np.ptp(x) ** p) for lines in slices])
    spread = [linear_program(lines, masses, lambda x: beta @ (x - beta @ x) ** 2) for lines in slices]
    energies = [
        max(
            linear_program([lines[0], y], [masses[0], b], lambda x: np.ptp(x) ** p)
            for y, b in zip(lines, masses, strict=True)
        )
        for lines in slices
    ]
    options = {"point_weights": masses}
    assert maximal_smw(clouds, directions, p, **options) == pytest.approx(largest.mean())
    assert barycentric_smw(clouds, directions, 7 * beta, **options) == pytest.approx(np.mean(spread))
    expected = np.average(largest, weights=np.exp(np.array(energies) / 2))
    assert energy_smw(clouds, directions, p, temperature=2, **options) == pytest.approx(expected)


@given(st.lists(st.integers(1, 9), min_size=3, max_size=6), SEEDS, ORDERS)
def test_the_maximal_distance_is_a_generalised_metric(sizes, seed, p):
    (other, *clouds), directions = draw(sizes, seed)

    def distance(clouds):
        return float(maximal_smw(clouds, directions, p)) ** (1 / p)

    assert distance(clouds) > 0
    assert distance([other, other.flip(0), other]) == pytest.approx(0, abs=1e-12)
    assert distance([clouds[k] for k in torch.randperm(len(clouds))]) == pytest.approx(distance(clouds))
    swapped = ([*clouds[:k], other, *clouds[k + 1 :]] for k in range(len(clouds)))
    assert distance(clouds) <= sum(map(distance, swapped)) + 1e-12


@given(st.lists(st.integers(1, 9), min_size=3, max_size=6), SEEDS, ORDERS)
def test_the_surrogates_and_the_multimarginal_distances_bound_each_other(sizes, seed, p):
    clouds, directions = draw(sizes, seed)
    costs = sliced_costs(clouds[0], clouds[1:], directions, p)
    s, us, es = (objective(costs) - 1e-10 for objective in (SMFSWB(), USMFSWB(), ESMFSWB()))
    assert s - 1e-10 <= us <= es + 1e-10
    assert us <= maximal_smw(clouds, directions, p)
    assert es <= energy_smw(clouds, directions, p)


def test_the_gradient_error_of_us_mfswb_is_within_its_bound():
    (x, *marginals), _ = draw([5, 5, 5, 5], 0)
    x.requires_grad_()

    def gradient(directions):
        return torch.autograd.grad(USMFSWB()(sliced_costs(x, marginals, directions)), x)[0]

    def errors(count):
        true = gradient(SpreadDirections(4096)(2, dtype=x.dtype))
        return torch.stack([gradient(RandomDirections(count)(2, dtype=x.dtype)) - true for _ in range(100)])

    deviation = errors(1).square().mean().sqrt()
    assert errors(64).abs().mean() <= deviation / 8


def test_gradients_match_finite_differences():
    clouds, directions = draw([3, 4, 2], 0, 3)
    for distance in (barycentric_smw, maximal_smw, energy_smw):
        inputs = [cloud.requires_grad_() for cloud in clouds]
        assert torch.autograd.gradcheck(lambda *clouds, distance=distance: distance(clouds, directions), inputs)
