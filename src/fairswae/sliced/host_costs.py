"""Squared costs from one large cloud to many of one size, on a processor, with a backward pass that does less.

The forward pass sorts values alone, which is several times quicker than finding their order. Most objectives
then pass a gradient to one class for each direction, and only those rows are ordered.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd import forward_ad

from fairswae.sliced.blocks import KEPT_VALUES
from fairswae.sliced.sorting import argsort_rows, on_host

#: Projected values, below which the calls cost more than they save, and those in a block that fits the cache.
MIN_VALUES, BLOCK = 2**19, 2**18


def fits(x: Tensor, stack: Tensor, directions: Tensor) -> bool:
    """Whether (n, d) points, (K, m, d) clouds and (L, d) directions can take this way."""
    if not all(on_host(own) and forward_ad.unpack_dual(own).tangent is None for own in (x, stack, directions)):
        return False
    kept = len(directions) * stack.shape[:2].numel()
    large = len(directions) * len(x) + kept >= MIN_VALUES and kept <= KEPT_VALUES
    return (
        large and len(stack) > 1 and len(x) % stack.shape[1] == 0 and not (x.requires_grad or directions.requires_grad)
    )


class HostCosts(torch.autograd.Function):
    """(K, L) costs. `plain` gives the same from ordinary operations, for a second derivative."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, stack: Tensor, directions: Tensor, plain: Callable[[Tensor], Tensor]) -> Tensor:
        (clouds, size, _), count = stack.shape, len(directions)
        points, others, axes = (own.detach().numpy() for own in (x, stack.flatten(0, 1), directions))
        means, costs = np.empty((count, size), points.dtype), np.empty((count, clouds), points.dtype)
        step, even = max(BLOCK // (len(x) + len(others)), 32), np.full(len(x) // size, size / len(x), points.dtype)
        projected = (axes @ others.T).reshape(count, clouds, size)
        for rows in (slice(start, start + step) for start in range(0, count, step)):
            ours, theirs = axes[rows] @ points.T, np.sort(projected[rows])
            ours.sort()
            bins = ours.reshape(-1, len(even))
            means[rows] = (bins @ even).reshape(-1, size)
            # Each point meets one bin of x, so its cost is the gap to the bin's mean plus the variance within it.
            ours -= np.repeat(means[rows], len(even), 1)
            theirs -= means[rows, None]
            within = np.einsum("ln,ln->l", ours, ours) / len(x)
            costs[rows] = np.einsum("lkm,lkm->lk", theirs, theirs) / size + within[:, None]
        ctx.save_for_backward(stack, directions, torch.from_numpy(means), torch.from_numpy(projected))
        ctx.plain = plain
        return torch.from_numpy(np.ascontiguousarray(costs.T))

    @staticmethod
    def backward(ctx: Any, outer: Tensor) -> tuple[None, Tensor, None, None]:
        stack, directions, means, projected = ctx.saved_tensors
        if torch.is_grad_enabled() or not on_host(outer) or torch._C._functorch.is_legacy_batchedtensor(outer):
            again = torch.is_grad_enabled()
            with torch.enable_grad():
                return None, torch.autograd.grad(ctx.plain(stack), stack, outer, create_graph=again)[0], None, None
        gradient, size = torch.zeros_like(stack), stack.shape[1]
        for values, weights, own in zip(projected.unbind(1), outer, gradient, strict=True):
            for rows in weights.nonzero()[:, 0].split(max(BLOCK // size, 32)):
                gaps, scale = values.index_select(0, rows), weights.index_select(0, rows)[:, None]
                gaps.scatter_add_(1, argsort_rows(gaps), means.index_select(0, rows).neg_())
                own.addmm_(gaps.mul_(scale).T, directions.index_select(0, rows), alpha=2 / size)
        return None, gradient, None, None
