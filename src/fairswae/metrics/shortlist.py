"""Exact transport on a large cost matrix, solved on a shortlist of its pairs and then proved on all of them.

Sinkhorn's iteration guesses the dual potentials. The network simplex gets only the pairs that are nearly tight
under them. Its potentials give a lower bound on the whole problem, and the list grows until the bound meets the cost.
"""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array

from fairswae._support.errors import require

Array = NDArray[np.float64]

#: The largest gap between the cost and its lower bound, as a share of the largest cost in the matrix.
TOLERANCE = 1e-11
PAIRS_PER_POINT = 8
MAX_ROUNDS = 12
MAX_ITERATIONS = 2**62
# Sinkhorn's blur at each stage, as a share of the spread of the costs.
BLURS = (0.2, 0.04, 0.008)
CROWDED_BLURS = (*BLURS, 0.0016)
SWEEPS, MOMENTUM, MASS_ERROR = 50, 0.7, 0.01
BLOCK = 2**16


class Solution(NamedTuple):
    """The least cost, and the dual potentials of the rows and of the columns."""

    cost: float
    rows: Array
    columns: Array


def solve_transport(costs: Array, a: Array, b: Array, crowded: bool = False) -> Solution:
    """Move positive masses `a` (n,) to `b` (m,), each summing to 1, at (n, m) costs. It is optimal, or raises.

    `crowded` says that many pairs nearly tie, as between large clouds in the plane. It changes only the time.

    >>> round(solve_transport(np.array([[1.0, 2], [2, 4]]), np.full(2, 0.5), np.full(2, 0.5)).cost, 12)
    2.0
    """
    scale = float(np.maximum(costs.max(), -costs.min())) or 1.0
    require(np.isfinite(scale), "the transport costs hold NaN or infinity")
    blurs, per_point = (CROWDED_BLURS, 3 * PAIRS_PER_POINT) if crowded else (BLURS, PAIRS_PER_POINT)
    v, pairs, cost = _guess(costs, a, b, blurs), _staircase(a, b), np.inf
    for _ in range(MAX_ROUNDS):
        u, tight = _tight_pairs(costs, v, per_point)
        if cost - (a @ u + b @ v) <= TOLERANCE * scale:
            return Solution(cost, u, v)
        pairs = np.union1d(pairs, tight)
        i, j = np.divmod(pairs, len(b))
        # Less the potentials, the costs have the same optimal plan, and the simplex finds it much sooner.
        plan, log = simplex(a, b, coo_array(((costs[i, j] - u[i] - v[j]) / scale, (i, j)), shape=costs.shape))
        if log["result_code"] != 1:
            break
        cost, v = float(plan.data @ costs[plan.row, plan.col]), v + log["v"] * scale
    _, log = simplex(a, b, costs / scale)
    return Solution(float(log["cost"]) * scale, log["u"] * scale, log["v"] * scale)


def simplex(a: Array, b: Array, costs: Array | coo_array, start: tuple[Array, Array] | None = None) -> tuple[Any, dict]:
    """POT's plan and its log. On a dense matrix it is optimal, or raises; a shortlist's log has to be checked."""
    import ot  # commands that solve no transport run without it

    with warnings.catch_warnings(action="ignore", category=UserWarning):  # POT only warns when it stops short
        plan, log = ot.emd(a, b, costs, numItermax=MAX_ITERATIONS, log=True, potentials_init=start)
    solved = log["result_code"] == 1 or isinstance(costs, coo_array)
    require(solved, f"exact transport did not reach the optimum: {log['warning']}")
    return plan, log


def _blocks(costs: Array) -> Iterator[slice]:
    """Runs of rows that fit the processor's cache."""
    step = max(BLOCK // costs.shape[1], 1)
    return (slice(start, start + step) for start in range(0, len(costs), step))


def _slack(costs: Array, v: Array) -> tuple[Array, Array]:
    """The highest row potentials that `v` allows, and how far each pair is then from tight."""
    slack = costs - v
    u = slack.min(1)
    slack -= u[:, None]
    return u, slack


def _some_rows(costs: Array) -> Array:
    return costs[:: max(len(costs) // 200, 1)]


def _guess(costs: Array, a: Array, b: Array, blurs: tuple[float, ...]) -> Array:
    """Rough column potentials. A poor guess costs time, but never accuracy."""
    v = _some_rows(costs).mean(0)
    spread = _slack(_some_rows(costs), v)[1].std(1).mean()
    kernel, a, b = np.empty(costs.shape, np.float32), a.astype(np.float32), b.astype(np.float32)
    with np.errstate(all="ignore"):
        for blur in spread * np.array(blurs):
            for rows in _blocks(costs):
                part = np.multiply(_slack(costs[rows], v)[1], -1 / blur, out=kernel[rows], casting="same_kind")
                np.exp(np.maximum(part, -40, out=part), out=part)  # smaller numbers would be slow to multiply
            shift, step = np.zeros_like(b), np.zeros_like(b)
            for sweep in range(SWEEPS):
                scaling = b * np.exp(shift)
                inflow = scaling * ((a / (kernel @ scaling)) @ kernel)
                if not np.abs(inflow - b).sum() > MASS_ERROR:
                    break
                step = np.log(b / inflow) + MOMENTUM * step * (sweep > 1)
                shift += step
            better = v + blur * shift.astype(np.float64)
            v = better if np.isfinite(better).all() else v
    return v


def _tight_pairs(costs: Array, v: Array, per_point: int) -> tuple[Array, NDArray[np.intp]]:
    """The row potentials, and the flat indices of the pairs with the least slack, and of each row's and column's."""
    n, m = costs.shape
    share = min(per_point * (n + m) / costs.size, 1.0)
    limit = np.quantile(_slack(_some_rows(costs), v)[1], share)
    u, found = np.empty(n), []
    least, nearest = np.full(m, np.inf), np.zeros(m, np.intp)
    for rows in _blocks(costs):
        u[rows], slack = _slack(costs[rows], v)
        near = np.flatnonzero(slack <= limit)
        near = near[:: int(len(near) / (4 * share * slack.size)) + 1]  # equal images tie by the million
        found += [rows.start * m + near, (rows.start + np.arange(len(slack))) * m + slack.argmin(1)]
        lower = np.flatnonzero(slack.min(0) < least)
        least[lower], nearest[lower] = slack[:, lower].min(0), rows.start + slack[:, lower].argmin(0)
    return u, np.concatenate([*found, nearest * m + np.arange(m)])


def _staircase(a: Array, b: Array) -> NDArray[np.intp]:
    """The pairs of the north-west corner plan, so that every shortlist holds a plan."""
    down = np.argsort(np.concatenate([a.cumsum()[:-1], b.cumsum()[:-1]]), kind="stable") < len(a) - 1
    return np.append(0, np.where(down, len(b), 1).cumsum())
