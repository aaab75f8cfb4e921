"""Exact refinement: solve the transport to every marginal, move to the best blend of the targets, repeat."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fairswae.barycenters.blending import best_blend, value_of
from fairswae.barycenters.descent import Reduction
from fairswae.barycenters.measures import Array, Measure
from fairswae.metrics.exact import optimal_transport
from fairswae.progress import progress

# Exact transport is used up to these sizes: points in a cloud, pairs of points in one problem, and in all K.
MAX_EXACT_POINTS = 20_000
MAX_EXACT_PAIRS = 25_000_000
MAX_ROUND_PAIRS = 100_000_000
# Rounds end once one gains less than this share of the distances between the shapes.
TOLERANCE = 1e-3
MAX_ROUNDS = 30
# Pairs of points over all rounds: large problems take fewer.
WORK = 5 * MAX_ROUND_PAIRS
MAX_HALVINGS = 3


class Matching(NamedTuple):
    """A barycenter with its optimal plans to K marginals."""

    x: Measure
    #: (K,) exact W₂².
    distances: Array
    #: (K,) the part of them that is not the distance of the means.
    shape_distances: Array
    #: (K, n, d) the mean place that each point is sent to.
    targets: Array
    potentials: list[tuple[Array, Array]]


def fits_exactly(pairs: Sequence[tuple[Measure, Measure]]) -> bool:
    """Whether exact transport within all of these pairs takes seconds, and about a gigabyte at most."""
    sizes = [x.size * y.size for x, y in pairs]
    largest = max(measure.size for pair in pairs for measure in pair)
    return largest <= MAX_EXACT_POINTS and max(sizes) <= MAX_EXACT_PAIRS and sum(sizes) <= MAX_ROUND_PAIRS


def match(x: Measure, marginals: Sequence[Measure], near: Matching | None = None) -> Matching:
    """Solve the K transport problems. The matching of a barycenter `near` this one shortens the work."""
    shape = x.centred()  # a shift changes no plan, and would cost digits
    costs, targets, potentials = [], [], []
    for k, y in enumerate(marginals):
        other = y.centred()
        found = optimal_transport(shape.points, other.points, x.weights, y.weights, near and near.potentials[k])
        costs.append(found.cost)
        targets.append(found.plan @ other.points / x.masses[:, None] + y.mean)
        potentials.append(found.potentials)
        del found  # the next plan needs the room
    shifts = np.array([np.square(x.mean - y.mean).sum() for y in marginals])
    return Matching(x, costs + shifts, np.array(costs), np.stack(targets), potentials)


def refine(state: Matching, marginals: Sequence[Measure], objective: Reduction, show: bool = False) -> Matching:
    """Lower the objective of the exact distances until it settles. It never rises."""
    value, slopes = value_of(objective, state.distances)
    rounds = min(WORK // sum(state.x.size * y.size for y in marginals), MAX_ROUNDS)
    for _ in progress(iter(range(rounds)), "Exact rounds", unit="round", leave=False, disable=not show):
        x = state.x
        constants = state.distances - np.square(x.points - state.targets).sum(2) @ x.masses
        goal = best_blend(state.targets, constants, x.masses, objective)
        if np.square(goal - x.points).sum(1) @ x.masses <= 1e-14 * state.shape_distances.mean():
            break
        # New plans can only shorten the distances, but that may widen a gap between them, which MFSWB counts.
        for share in 0.5 ** np.arange(MAX_HALVINGS + 1):
            trial = match(x.moved(x.points + share * (goal - x.points)), marginals, state)
            new_value, slopes = value_of(objective, trial.distances)
            if new_value <= value:
                break
        else:
            break
        state, gain, value = trial, value - new_value, new_value
        if gain <= TOLERANCE * abs(slopes.sum()) * state.shape_distances.mean():
            break
    return state
