"""Improving a plan piece by piece: cut its entries into cells of neighbours, and solve each cell by itself."""

from collections.abc import Callable, Iterator

import numpy as np

from fairswae.barycenters.measures import Array
from fairswae.barycenters.transport.plans import Indices, Plan
from fairswae.progress import progress

#: (the cell's rows, its columns, its plan between them) → a plan between them that moves the same grains.
CellSolver = Callable[[Indices, Indices, Plan], Plan]

MAX_SWEEPS = 4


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
