"""The kernel distance: the unbiased squared MMD under the kernel (x · y / f + 1)³."""

from collections.abc import Iterable

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from fairswae.metrics.frechet import feature_sets

BLOCK = 1024


def kernel_distances(generated: ArrayLike, classes: Iterable[ArrayLike]) -> Tensor:
    """The kernel distance from features (m, f) to each of K sets (n_k, f): (K,), in float64 on the CPU.

    On Inception features this is KID. It uses all pairs, which is the value that an average over random
    subsets tends to. Being unbiased, it can fall below zero.

    >>> kernel_distances(torch.zeros(2, 1), [torch.ones(3, 1)]).tolist()
    [7.0]
    """
    ours, *theirs = feature_sets(generated, classes)
    ours = ours.double()
    within = _mean_within(ours)
    return torch.stack(
        [within + _mean_within(rows) - 2 * _total(ours, rows) / (len(ours) * len(rows)) for rows in theirs]
    )


def _mean_within(rows: Tensor) -> Tensor:
    """The kernel's mean over pairs of two different rows."""
    total = torch.zeros((), dtype=torch.float64)
    for start in range(0, len(rows), BLOCK):
        block, later = rows[start : start + BLOCK], rows[start + BLOCK :]
        total += _kernel(block, block).fill_diagonal_(0).sum() + 2 * _total(block, later)
    return total / (len(rows) * (len(rows) - 1))


def _total(x: Tensor, y: Tensor) -> Tensor:
    return torch.stack([_kernel(a, b).sum() for a in x.split(BLOCK) for b in y.split(BLOCK)]).sum()


def _kernel(x: Tensor, y: Tensor) -> Tensor:
    return (x.double() @ y.double().T).div_(x.shape[1]).add_(1).pow_(3)
