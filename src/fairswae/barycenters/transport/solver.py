"""Transport between two clouds of any size, in nearly linear time.

Potentials are found from coarse to fine. They give the lower bound, and a shortlist of likely pairs. A greedy plan on
that list leaves a few points over, which are matched by the same method. The network simplex then improves the plan,
in cells if it is large. Where an exact answer is wanted, the list grows until the plan is proved optimal.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from fairswae._support.progress import progress
from fairswae.barycenters.measures import Array, Measure
from fairswae.barycenters.transport.plans import Indices, Plan, grains, in_order, sorted_plan, spread_rows
from fairswae.barycenters.transport.potentials import potentials
from fairswae.barycenters.transport.pyramids import Pyramid, aligned
from fairswae.barycenters.transport.shortlists import Shortlist, solve_grains
from fairswae.metrics.exact import optimal_transport

# Clouds of up to this many points are solved soonest on their whole cost matrix.
DENSE = 1100
# The simplex takes clouds of up to this size whole, and larger ones in cells with this many entries of the plan.
CELL = 40_000
# Work ends once the plan is within this share of the lower bound, or after this many rounds of the simplex.
TOLERANCE, ROUNDS = 2e-4, 3
EXACT_TOLERANCE, EXACT_ROUNDS = 1e-9, 30
# What rounding can add to a lower bound, for clouds of unit size.
ROUNDING = 1e-13
# In more dimensions than this, a search for partners compares nearly all pairs.
FEW_DIMENSIONS = 4
# So wide clouds are solved whole up to this many pairs, and past that in cells of this size. Both shrink for points
# that are much longer than LONG, and an exact problem of such points is solved on its cost matrix.
MAX_WIDE_PAIRS, WIDE_CELL, LONG = 10**9, 8_000, 64
#: (the cell's rows, its columns, its plan between them) → a plan between them that moves the same grains.
CellSolver = Callable[[Indices, Indices, Plan], Plan]

MAX_SWEEPS = 4


class Bracket(NamedTuple):
    """A plan, and a number that no plan's cost is below."""

    plan: Plan
    lower: float
    #: Of a small problem: they shorten the work on a similar one.
    potentials: tuple[Array, Array] | None = None


class _Unproved(Exception):
    """The shortlist did not lead to a proof."""


def transport(x: Measure, y: Measure, exact: bool = False, near: Bracket | None = None, show: bool = False) -> Bracket:
    """Bracket W₂² between two clouds. With `exact` the plan is optimal. It is never worse than that of `near`."""
    if x.same_as(y):
        return Bracket(Plan(np.arange(x.size), np.arange(x.size), x.masses), 0.0)
    if max(x.size, y.size) <= DENSE or (exact and x.points.shape[1] > LONG):
        return _dense(x, y, near)
    try:
        plan, gap = _solve(x.points, y.points, *grains(x, y), exact, show)
    except _Unproved:
        return _dense(x, y)
    cost = plan.cost(x.points, y.points)
    if near and near.plan.cost(x.points, y.points) < cost:
        plan = near.plan
    return Bracket(plan, cost if exact else max(cost - gap, 0.0))


def quick_bound(x: Measure, y: Measure) -> float:
    """A lower bound on W₂² between centred clouds, by sorting alone. It is tight if one is the other stretched."""
    p, q = aligned(x, y)
    before = sum(z.masses @ np.square(z.points).sum(1) for z in (x, y))
    after = x.masses @ np.square(p).sum(1) + y.masses @ np.square(q).sum(1)
    return max(float((1 - ROUNDING) * before - after) + _cost_by_axes(p, q, *grains(x, y)), 0.0)


def _dense(x: Measure, y: Measure, near: Bracket | None = None) -> Bracket:
    cost, flows, duals = optimal_transport(x.points, y.points, x.weights, y.weights, near.potentials if near else None)
    rows, columns = flows.nonzero()
    return Bracket(Plan(rows, columns, flows[rows, columns]), cost, duals)


def _solve(x: Array, y: Array, a: Array, b: Array, exact: bool = False, show: bool = False) -> tuple[Plan, float]:
    """A plan for the grains `a` and `b`, and how far its cost can be above the optimum."""
    if x.shape[1] == 1 or min(len(x), len(y)) == 1:
        return sorted_plan(x[:, 0], y[:, 0], a, b), 0.0
    if max(len(x), len(y)) <= DENSE:
        return solve_grains(cdist(x - x.mean(0), y - y.mean(0), "sqeuclidean"), in_order(a, b))[0], 0.0
    (p, groups), (q, others) = _distinct(x), _distinct(y)
    if len(p) < len(x) or len(q) < len(y):  # equal points would crowd all others off the shortlist
        sums = [np.asarray(np.bincount(*pair), np.float64) for pair in ((groups, a), (others, b))]
        plan, gap = _solve(p, q, sums[0], sums[1], exact, show)
        return spread_rows(spread_rows(plan, groups, a).transposed, others, b).transposed, gap
    if len(x) > len(y):
        plan, gap = _solve(y, x, b, a, exact, show)
        return plan.transposed, gap
    p, q = aligned(Measure(x, a / a.sum()), Measure(y, b / b.sum()))
    spreads = (a @ np.square(p) + b @ np.square(q)) / a.sum()
    size = float(spreads.sum()) or 1.0
    p, q = p / np.sqrt(size), q / np.sqrt(size)
    wide = spreads[FEW_DIMENSIONS:].sum() > 1e-3 * size
    if wide and not exact and len(x) * len(y) * (1 + x.shape[1] // LONG) > MAX_WIDE_PAIRS:
        plan, floor = _by_longest_axes(p, q, a, b, show)
    else:
        plan, floor = _by_potentials(p, q, a, b, exact, show)
    return plan, (max(plan.cost(p, q) - floor, 0) + ROUNDING) * size


def _by_potentials(x: Array, y: Array, a: Array, b: Array, exact: bool, show: bool) -> tuple[Plan, float]:
    """A plan and a lower bound, for aligned clouds of distinct points."""
    first, second = Pyramid(x, a), Pyramid(y, b)
    x, y, a, b = first.points, second.points, first.masses, second.masses
    shortlist = Shortlist(x, y, a, b, potentials(first, second, show))
    plan = shortlist.greedy()
    a, b = a - np.bincount(plan.rows, plan.masses, len(a)), b - np.bincount(plan.columns, plan.masses, len(b))
    rows, columns = np.flatnonzero(a), np.flatnonzero(b)
    if len(rows):
        stuck = len(rows) + len(columns) > 0.8 * (len(x) + len(y))  # nearly all pairs tie
        rest = in_order(a[rows], b[columns]) if stuck else _solve(x[rows], y[columns], a[rows], b[columns])[0]
        plan = Plan.joined([plan, rest.renumbered(rows, columns)])
    floor = max(shortlist.floor, 0)
    tolerance = (EXACT_TOLERANCE if exact else TOLERANCE) * floor + 100 * ROUNDING
    if exact or len(y) <= CELL:
        plan, floor = shortlist.tightened(plan, tolerance, EXACT_ROUNDS if exact else ROUNDS)
    else:
        plan = improved(plan, x, y, shortlist.solve, CELL, floor, tolerance, show)
    if exact and plan.cost(x, y) - floor > tolerance:
        raise _Unproved
    return plan.renumbered(first.order, second.order), floor


def _by_longest_axes(x: Array, y: Array, a: Array, b: Array, show: bool) -> tuple[Plan, float]:
    """The same for clouds that are too wide to search. Bounds for separate axes add up to one for all of them."""

    def solve(rows: Indices, columns: Indices, plan: Plan) -> Plan:
        return _solve(x[rows], y[columns], plan.sent, plan.transposed.sent)[0]

    p, q = x[:, :FEW_DIMENSIONS], y[:, :FEW_DIMENSIONS]
    plan, gap = _solve(p, q, a, b, show=show)
    floor = plan.cost(p, q) - gap + _cost_by_axes(x[:, FEW_DIMENSIONS:], y[:, FEW_DIMENSIONS:], a, b)
    return improved(plan, x, y, solve, max(WIDE_CELL // (1 + x.shape[1] // LONG), 500), floor, 0, show), floor


def _cost_by_axes(x: Array, y: Array, a: Array, b: Array) -> float:
    """The cost if each axis could have a plan of its own."""
    return sum(sorted_plan(p, q, a, b).cost(p[:, None], q[:, None]) for p, q in zip(x.T, y.T, strict=True))


def _distinct(points: Array) -> tuple[Array, Indices]:
    """The different points, and the number among them of each given one."""
    rows = np.ascontiguousarray(points + 0.0).view((np.void, points.itemsize * points.shape[1]))[:, 0]  # −0 becomes 0
    _, firsts, groups = np.unique(rows, return_index=True, return_inverse=True)
    return points[firsts], groups


def improved(
    plan: Plan, x: Array, y: Array, solver: CellSolver, size: int, floor: float, tolerance: float, show: bool = False
) -> Plan:
    """Sweep with cells of up to `size` entries, until the cost is within `tolerance` of `floor` or gains no more."""
    rng, cost = np.random.default_rng(0), plan.cost(x, y)
    for _ in range(MAX_SWEEPS if len(plan.masses) > size else 1):
        if cost - floor <= tolerance:
            break
        pieces, cells = [], list(_cells(x[plan.rows] + y[plan.columns], size, rng))
        for chosen in progress(cells, "Improving the plan", unit="cell", leave=False, disable=not show):
            (rows, i), (columns, j) = (np.unique(ends[chosen], return_inverse=True) for ends in plan[:2])
            old = Plan(i, j, plan.masses[chosen])
            options = (option.renumbered(rows, columns) for option in (old, solver(rows, columns, old)))
            pieces.append(min(options, key=lambda option: option.cost(x, y)))
        plan = Plan.joined(pieces)
        cost, before = plan.cost(x, y), cost
        if before - cost <= tolerance:
            break
    return plan


def _cells(places: Array, size: int, rng: np.random.Generator) -> Iterator[Indices]:
    """Random k-d cells, so that no two sweeps share a border."""
    pending = [np.arange(len(places))]
    while pending:
        chosen = pending.pop()
        if len(chosen) <= size:
            yield chosen
            continue
        # The longest of a few random chords points along the cell, which keeps its parts round.
        chords = np.subtract(*places[rng.choice(chosen, (2, 4))])
        along = places[chosen] @ chords[np.square(chords).sum(1).argmax()]
        cut = max(int(len(chosen) * rng.uniform(0.35, 0.65)), 1)
        pending += np.split(chosen[np.argpartition(along, cut)], [cut])
