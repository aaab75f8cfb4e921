"""Refinement: solve the transport to every marginal, move to the best blend of the targets, repeat."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fairswae._support.progress import progress
from fairswae.barycenters.blending import best_blend, value_of
from fairswae.barycenters.descent import Reduction
from fairswae.barycenters.measures import Array, Measure
from fairswae.barycenters.transport.pyramids import Pyramid
from fairswae.barycenters.transport.solver import Bracket, transport

# Plans are proved optimal up to these sizes: points in a cloud, and pairs of points in one problem.
MAX_EXACT_POINTS = 20_000
MAX_EXACT_PAIRS = 25_000_000
# Costs that are not exact are raised by this share, so that rounding never takes them below the truth.
MARGIN = 1e-9
# Rounds end once one gains less than this share of the distances between the shapes.
TOLERANCE = 1e-3
MAX_ROUNDS = 30
# Points over all rounds and marginals: large problems take fewer rounds, but at least one.
WORK = 400_000
MAX_HALVINGS = 3
# A small barycenter first settles among coarse marginals, with at least this many points for each of its own.
DETAIL, MIN_COARSE = 8, 4096


class Matching(NamedTuple):
    """A barycenter with its plans to K marginals."""

    x: Measure
    #: (K,) the costs of the plans: W₂² if they are exact, and otherwise no less.
    distances: Array
    #: (K,) the part of them that is not the distance of the means.
    shape_distances: Array
    #: (K, n, d) the mean place that each point is sent to.
    targets: Array
    #: Between the centred clouds.
    brackets: list[Bracket]
    exact: bool


def fits_exactly(x: Measure, y: Measure) -> bool:
    """Whether a plan can be proved optimal in seconds, and in about a gigabyte at worst."""
    return x.points.shape[1] == 1 or (max(x.size, y.size) <= MAX_EXACT_POINTS and x.size * y.size <= MAX_EXACT_PAIRS)


def match(x: Measure, marginals: Sequence[Measure], near: Matching | None = None, show: bool = False) -> Matching:
    """Solve the K transport problems. No plan is worse than that of a barycenter `near` this one."""
    exact = all(fits_exactly(x, y) for y in marginals)
    shape = x.centred()  # a shift changes no plan, and would cost digits
    bar = progress(marginals, "Matching", unit="cloud", leave=False, disable=not show)
    brackets = [transport(shape, y.centred(), exact, near and near.brackets[k], show) for k, y in enumerate(bar)]
    return _priced(x, marginals, brackets, exact)


def refine(state: Matching, marginals: Sequence[Measure], objective: Reduction, show: bool = False) -> Matching:
    """Lower the objective of the distances until it settles. It never rises."""
    value, slopes = value_of(objective, state.distances)
    rounds = min(max(WORK // sum(max(state.x.size, y.size) for y in marginals), 1), MAX_ROUNDS)
    for _ in progress(iter(range(rounds)), "Refining", unit="round", leave=False, disable=not show):
        x, goal = state.x, _blended(state, marginals, objective)
        move, enough = goal.x.points - x.points, TOLERANCE * abs(slopes.sum()) * state.shape_distances.mean()
        gain = value - value_of(objective, goal.distances)[0]
        if np.square(move).sum(1) @ x.masses <= 1e-14 * state.shape_distances.mean():
            return state
        if gain >= 0 and (_on_the_way(state, goal) or (not state.exact and gain <= 2 * enough)):
            return goal
        # New plans can only shorten the distances, but that may widen a gap between them, which MFSWB counts.
        for share in 0.5 ** np.arange(MAX_HALVINGS + 1):
            trial = match(x.moved(x.points + share * move), marginals, state, show)
            new_value, slopes = value_of(objective, trial.distances)
            if new_value <= value:
                break
        else:
            return state
        state, gain, value = trial, value - new_value, new_value
        if gain <= TOLERANCE * abs(slopes.sum()) * state.shape_distances.mean():
            break
    if state.exact:
        return state
    goal = _blended(state, marginals, objective)  # a last step needs no new plans, since these claim no optimum
    return goal if value_of(objective, goal.distances)[0] <= value else state


def rehearse(x: Measure, marginals: Sequence[Measure], objective: Reduction, show: bool = False) -> Measure:
    """Refine a barycenter that is far smaller than its marginals on coarse copies of them, where rounds are cheap."""
    level = (max(DETAIL * x.size, MIN_COARSE) - 1).bit_length()
    if all(fits_exactly(x, y) or y.size <= 2 * 2**level for y in marginals):
        return x
    coarse = [Pyramid(y.points, y.masses).clusters(level) for y in marginals]
    return refine(match(x, coarse, show=show), coarse, objective, show).x


def rounded(state: Matching, points: Array, marginals: Sequence[Measure]) -> Array:
    """The distances of `points`, which are those of `state` as they were stored."""
    x = state.x.moved(points)
    if state.exact and np.square(points - state.x.points).sum(1).mean() > 1e-12 * state.distances.mean():
        return match(x, marginals, state).distances
    return _priced(x, marginals, state.brackets, state.exact).distances


def _priced(x: Measure, marginals: Sequence[Measure], brackets: list[Bracket], exact: bool) -> Matching:
    shape, costs, targets = x.centred().points, [], []
    for y, (plan, *_) in zip(marginals, brackets, strict=True):
        other = y.centred().points
        costs.append(plan.cost(shape, other))
        targets.append(plan.targets(shape, other) + y.mean)
    shifts = np.array([np.square(x.mean - y.mean).sum() for y in marginals])
    distances = (costs + shifts) * (1 if exact else 1 + MARGIN)
    return Matching(x, distances, np.array(costs), np.stack(targets), brackets, exact)


def _blended(state: Matching, marginals: Sequence[Measure], objective: Reduction) -> Matching:
    """The best barycenter for these plans. They may not be the best plans for it."""
    x = state.x
    constants = state.distances - np.square(x.points - state.targets).sum(2) @ x.masses
    points = best_blend(state.targets, constants, x.masses, objective)
    return _priced(x.moved(points), marginals, state.brackets, state.exact)


def _on_the_way(state: Matching, goal: Matching) -> bool:
    """Whether `state` is one of two marginals, and `goal` lies on its straight way to the other.

    By the triangle inequality, the plans are then as good as they were.
    """
    if len(state.distances) != 2 or state.shape_distances.min() > 0:
        return False
    detour = 1e-12 if state.exact else TOLERANCE / 2
    return bool(np.sqrt(goal.shape_distances).sum() <= (1 + detour) * np.sqrt(state.shape_distances.max()))
