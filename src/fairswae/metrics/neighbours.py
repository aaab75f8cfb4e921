"""How many of a row's nearest neighbours are still its nearest neighbours after encoding."""

from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

NEIGHBOURS = 10
#: About so many rows of all groups together are looked at, but never fewer than the second number of one group.
MAX_QUERIES = 2000
MIN_QUERIES = 50
_PAIRS_AT_ONCE = 2**22


class NeighboursKept(NamedTuple):
    """The share of the neighbours that are kept."""

    #: Over all rows, with its standard error.
    mean: float
    error: float
    #: (K,) for each group. NaN for one with too few rows.
    groups: NDArray[np.float64]


def neighbours_kept(before: Tensor, after: Tensor, labels: Tensor, scored: Tensor) -> NeighboursKept | None:
    """Compare each row's ten nearest rows of its own group, by Euclidean distance, before and after.

    Other groups are left aside, since hiding a group is meant to bring their rows nearer. A row that was tied with the
    tenth neighbour counts as one.

    Args:
        before: (N, C) rows.
        after: (N, h) codes of those rows.
        labels: (N,) groups, from 0 to K − 1.
        scored: (N,) whether a row's neighbours are looked at. Any row can be a neighbour.

    Returns:
        The shares, or None if no group has more than ten other rows.
    """
    count = int(labels.max()) + 1
    means = np.full(count, np.nan)
    variances = np.zeros(count)
    sizes = np.zeros(count)
    generator = torch.Generator().manual_seed(0)
    for group in range(count):
        members = labels == group
        queries = scored[members].nonzero()[:, 0]
        if members.sum() <= NEIGHBOURS + 1 or not len(queries):
            continue
        sizes[group] = len(queries)
        most = max(MAX_QUERIES * len(queries) // int(scored.sum()), MIN_QUERIES)
        queries = queries[torch.randperm(len(queries), generator=generator)[:most]]
        shares = _shares_kept(before[members], after[members], queries).numpy()
        means[group] = shares.mean()
        variances[group] = shares.var() / len(shares)

    if not sizes.any():
        return None
    weights = sizes / sizes.sum()
    return NeighboursKept(float(np.nansum(weights * means)), float(np.sqrt(weights**2 @ variances)), means)


def _shares_kept(before: Tensor, after: Tensor, queries: Tensor) -> Tensor:
    before = before - before.mean(0)
    after = after - after.mean(0)
    shares = []
    for rows in queries.split(max(_PAIRS_AT_ONCE // len(before), 1)):
        old = _distances_to_others(before, rows)
        reach = old.topk(NEIGHBOURS, largest=False).values[:, -1:]
        nearest = _distances_to_others(after, rows).topk(NEIGHBOURS, largest=False).indices
        shares.append((old.gather(1, nearest) <= reach * (1 + 1e-5)).double().mean(1))
    return torch.cat(shares)


def _distances_to_others(points: Tensor, rows: Tensor) -> Tensor:
    return torch.cdist(points[rows], points).scatter_(1, rows[:, None], torch.inf)
