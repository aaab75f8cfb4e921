"""Exact transport on the line: W_p^p = ∫₀¹ |Q₁(u) − Q₂(u)|^p du, with Q the quantile functions.

Values lie along the last axis. Leading axes broadcast.
"""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import mse_loss

from fairswae.sliced.constants import constants
from fairswae.sliced.sorting import argsort_rows, sort_rows


def power(gaps: Tensor, p: float) -> Tensor:
    """|gaps|^p, with a zero gradient at zero."""
    return gaps.square() if p == 2 else gaps.abs().pow(p)


def uniform_costs(x: Tensor, y: Tensor, p: float) -> Tensor:
    """W_p^p between sorted rows (..., n) and (..., m) whose points weigh alike."""
    if x.shape[-1] < y.shape[-1]:
        x, y = y, x
    n, m = x.shape[-1], y.shape[-1]
    if n == m:
        return _mean_square_gap(x, y) if p == 2 else power(x - y, p).mean(-1)
    if p == 2:
        # Each y meets one bin of x, so the cost is the gap to the bin's mean plus the variance within it.
        means, variance = _bin(x, m)
        return _mean_square_gap(y, means) + variance
    if n % m == 0:
        return power(x.unflatten(-1, (m, -1)) - y[..., None], p).mean((-1, -2))
    in_x, in_y, widths = constants(_merged_grid, n, m, like=x)
    return power(_pick(x, in_x) - _pick(y, in_y), p) @ widths


def weighted_quantiles(values: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """Sort rows (..., n) that share weights (n,). Return them, and the mass up to and with each point."""
    order = argsort_rows(values)
    levels = weights[order].cumsum(-1)
    return values.gather(-1, order), levels / levels[..., -1:]


def align(*quantiles: tuple[Tensor, Tensor]) -> tuple[list[Tensor], Tensor]:
    """Cut results of `weighted_quantiles` at each other's levels. Return their values and the widths."""
    ends = sort_rows(torch.cat([levels for _, levels in quantiles], -1))
    widths = ends.diff(dim=-1, prepend=torch.zeros_like(ends[..., :1]))
    pieces = [
        values.gather(-1, torch.searchsorted(levels.detach(), ends.detach()).clamp_max(values.shape[-1] - 1))
        for values, levels in quantiles
    ]
    return pieces, widths


def weighted_costs(x: tuple[Tensor, Tensor], y: tuple[Tensor, Tensor], p: float) -> Tensor:
    """W_p^p between two results of `weighted_quantiles`."""
    (first, second), widths = align(x, y)
    return (power(first - second, p) * widths).sum(-1)


def _mean_square_gap(x: Tensor, y: Tensor) -> Tensor:
    # One pass over the values each way, where subtracting, squaring and averaging take several.
    x, y = torch.broadcast_tensors(x, y)
    return mse_loss(x, y, reduction="none").sum(-1) / x.shape[-1]


def _bin(x: Tensor, bins: int) -> tuple[Tensor, Tensor]:
    """The means of sorted rows over equal quantile bins, and the mean variance within a bin."""
    n = x.shape[-1]
    if n % bins == 0:
        pieces = x.unflatten(-1, (bins, -1))
        means = pieces.mean(-1)
        return means, (pieces - means[..., None]).square().mean((-1, -2))
    in_x, in_bins, widths = constants(_merged_grid, n, bins, like=x)
    pieces = _pick(x, in_x)
    means = x.new_zeros((*x.shape[:-1], bins)).scatter_add(-1, in_bins.expand_as(pieces), pieces * widths)
    means = means * bins
    return means, (pieces - _pick(means, in_bins)).square() @ widths


def _pick(rows: Tensor, index: Tensor) -> Tensor:
    return rows.gather(-1, index.expand(*rows.shape[:-1], -1))


def _merged_grid(n: int, m: int) -> tuple[NDArray, NDArray, NDArray]:
    """For each piece of [0, 1] cut at all i/n and j/m: its index on either side, and its width."""
    cuts = np.sort(np.concatenate([np.arange(n + 1) * m, np.arange(1, m) * n]))  # in units of 1/(n·m)
    widths = np.diff(cuts)
    starts = cuts[:-1][widths > 0]
    return starts // m, starts // n, widths[widths > 0] / (n * m)
