"""Exact optimal transport on the line: W_p^p = ∫₀¹ |Q₁(u) − Q₂(u)|^p du, with Q the quantile functions.

Values lie along the last axis. Leading axes broadcast.
"""

from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import mse_loss

from fairswae.sliced.constants import constants
from fairswae.sliced.sorting import argsort_rows, sort_rows


class Quantiles(NamedTuple):
    """The quantile function of n weighted points, which is a staircase."""

    #: (..., n) points in ascending order.
    values: Tensor
    #: (..., n) masses up to and including each point. The last is one.
    levels: Tensor


def power(gaps: Tensor, p: float) -> Tensor:
    """|gaps|^p elementwise, with a zero gradient at zero."""
    if p == 2:
        return gaps.square()
    return gaps.abs().pow(p)


def uniform_costs(x: Tensor, y: Tensor, p: float) -> Tensor:
    """W_p^p between samples whose points have equal masses.

    Args:
        x: (..., n) values in ascending order.
        y: (..., m) values in ascending order.
        p: The order, at least 1.

    Returns:
        The (...) costs.

    >>> uniform_costs(torch.tensor([0.0, 2.0]), torch.tensor([1.0]), p=2)
    tensor(1.)
    """
    if x.shape[-1] < y.shape[-1]:
        x, y = y, x
    n = x.shape[-1]
    m = y.shape[-1]

    if n == m and p == 2:
        return _mean_square_gap(x, y)
    if n == m:
        return power(x - y, p).mean(-1)
    if p == 2:
        # Each y meets one bin of x, so the cost is the gap to the bin's mean plus the variance within it.
        means, variance = _bin(x, m)
        return _mean_square_gap(y, means) + variance
    if n % m == 0:
        gaps = x.unflatten(-1, (m, -1)) - y[..., None]
        return power(gaps, p).mean((-1, -2))
    x_index, y_index, widths = constants(_merged_grid, n, m, like=x)
    gaps = _pick(x, x_index) - _pick(y, y_index)
    return power(gaps, p) @ widths


def weighted_quantiles(values: Tensor, weights: Tensor) -> Quantiles:
    """Sort weighted points.

    Args:
        values: (..., n) points.
        weights: (n,) masses, which all rows share. They need not sum to one.

    Returns:
        Each row's quantile function.
    """
    order = argsort_rows(values)
    levels = weights[order].cumsum(-1)
    return Quantiles(values.gather(-1, order), levels / levels[..., -1:])


def align(*quantiles: Quantiles) -> tuple[list[Tensor], Tensor]:
    """Cut [0, 1] into the pieces on which all of some quantile functions are constant.

    Args:
        quantiles: Quantile functions with M points in all.

    Returns:
        Each function's (..., M) values on the pieces, and the (..., M) widths of the pieces.
    """
    ends = sort_rows(torch.cat([levels for _, levels in quantiles], -1))
    widths = ends.diff(dim=-1, prepend=torch.zeros_like(ends[..., :1]))
    pieces = []
    for values, levels in quantiles:
        index = torch.searchsorted(levels.detach(), ends.detach())
        pieces.append(values.gather(-1, index.clamp_max(values.shape[-1] - 1)))
    return pieces, widths


def weighted_costs(x: Quantiles, y: Quantiles, p: float) -> Tensor:
    """W_p^p between weighted samples.

    Args:
        x: The quantile functions of one side.
        y: Those of the other, with the same leading axes.
        p: The order, at least 1.

    Returns:
        The (...) costs.
    """
    (x_pieces, y_pieces), widths = align(x, y)
    return (power(x_pieces - y_pieces, p) * widths).sum(-1)


def _mean_square_gap(x: Tensor, y: Tensor) -> Tensor:
    # One pass over the values each way, where subtracting, squaring and averaging take several.
    x, y = torch.broadcast_tensors(x, y)
    return mse_loss(x, y, reduction="none").sum(-1) / x.shape[-1]


def _bin(x: Tensor, bins: int) -> tuple[Tensor, Tensor]:
    """The (..., bins) means of sorted rows over equal quantile bins, and the (...) mean variance within a bin."""
    n = x.shape[-1]
    if n % bins == 0:
        pieces = x.unflatten(-1, (bins, -1))
        means = pieces.mean(-1)
        variance = (pieces - means[..., None]).square().mean((-1, -2))
        return means, variance

    x_index, bin_index, widths = constants(_merged_grid, n, bins, like=x)
    pieces = _pick(x, x_index)
    zeros = x.new_zeros((*x.shape[:-1], bins))
    means = zeros.scatter_add(-1, bin_index.expand_as(pieces), pieces * widths) * bins
    variance = (pieces - _pick(means, bin_index)).square() @ widths
    return means, variance


def _pick(rows: Tensor, index: Tensor) -> Tensor:
    return rows.gather(-1, index.expand(*rows.shape[:-1], -1))


def _merged_grid(n: int, m: int) -> tuple[NDArray, NDArray, NDArray]:
    """For each piece of [0, 1] cut at all i/n and j/m: its index on either side, and its width."""
    cuts = np.sort(np.concatenate([np.arange(n + 1) * m, np.arange(1, m) * n]))  # in units of 1/(n·m)
    widths = np.diff(cuts)
    starts = cuts[:-1][widths > 0]
    return starts // m, starts // n, widths[widths > 0] / (n * m)
