"""The cheapest partners of every point, when each partner comes with a discount."""

import numpy as np

from fairswae.barycenters.measures import Array
from fairswae.barycenters.transport.plans import Indices, pair_costs

# A run of points is compared with all its remaining candidates once it is this short, or has this few pairs.
LEAF, LEAF_PAIRS = 64, 30_000
MAX_BLOCK_PAIRS = 2**22


def cheapest(x: Array, y: Array, discounts: Array, count: int) -> tuple[Indices, Array]:
    """For each xᵢ, `count` indices j with a low ‖xᵢ − yⱼ‖² − discountsⱼ, and those values. Both are (n, count).

    The lowest of all is always among them, so a row's minimum is the c-transform of the discounts. The search halves
    `x` again and again, and drops each candidate that one rival beats throughout the half's bounding box (Kanungo et
    al., 2002). So it is quick when `x` is in the order of a `Pyramid`. Unlike a k-d tree of `y` in one more dimension,
    it does not slow down when partners lie far away.
    """
    (size, dim), count = x.shape, min(count, len(y))
    found = np.empty((size, count), np.int32)
    queries, coordinates = np.c_[x, np.ones(size)], np.ascontiguousarray(x.T)
    # Apart from ‖xᵢ‖², the value of a pair is the product of a query and a column of these terms.
    pending = [(0, 0, np.vstack([-2 * y.T, np.square(y).sum(1) - discounts]), np.arange(len(y)))]
    while pending:
        level, number, terms, candidates = pending.pop()
        start, end = number * size >> level, (number + 1) * size >> level
        if len(candidates) > 4 * count:
            low, high = coordinates[:, start:end].min(1), coordinates[:, start:end].max(1)
            values = np.append((low + high) / 2, 1) @ terms
            best = values.argmin()
            limit = values[best] if count == 1 else np.partition(values, count - 1)[count - 1]
            kept = np.flatnonzero(values - (high - low) / 2 @ np.abs(terms[:-1] - terms[:-1, best, None]) <= limit)
            terms, candidates = terms.take(kept, 1), candidates[kept]
        if end - start > max(LEAF, 4 * dim) and (end - start) * len(candidates) > LEAF_PAIRS:
            pending += [(level + 1, 2 * number + half, terms, candidates) for half in (0, 1)]
            continue
        step = max(MAX_BLOCK_PAIRS // len(candidates), 1)
        for first in range(start, end, step):
            block = slice(first, min(first + step, end))
            values = queries[block] @ terms
            lowest = values.argmin(1)[:, None] if count == 1 else values.argpartition(count - 1)[:, :count]
            found[block] = candidates[lowest]
    costs = pair_costs(x, y, np.arange(size, dtype=np.int32).repeat(count), found.ravel()).reshape(size, count)
    costs -= discounts[found]
    return found, costs
