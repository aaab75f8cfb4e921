"""Squared costs from one large cloud to many of one size, on a CPU, with a backward pass that does less.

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

#: With fewer projected values than this, the calls cost more than they save.
MIN_VALUES = 2**19
#: The projected values in a block that fits the cache.
BLOCK = 2**18
MIN_BLOCK_ROWS = 32


def suits_host(x: Tensor, stack: Tensor, directions: Tensor) -> bool:
    """Tell whether `HostCosts` can take some inputs, and would be quicker.

    Args:
        x: (n, d) points.
        stack: (K, m, d) clouds.
        directions: (L, d) vectors.
    """
    for tensor in (x, stack, directions):
        if not on_host(tensor) or forward_ad.unpack_dual(tensor).tangent is not None:
            return False
    if x.requires_grad or directions.requires_grad:
        return False
    clouds, size, _ = stack.shape
    if clouds == 1 or len(x) % size:
        return False
    saved_values = len(directions) * clouds * size
    return len(directions) * len(x) + saved_values >= MIN_VALUES and saved_values <= KEPT_VALUES


class HostCosts(torch.autograd.Function):
    """Sliced W₂² costs, differentiable in the stack of clouds alone."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, stack: Tensor, directions: Tensor, plain: Callable[[Tensor], Tensor]) -> Tensor:
        """Compute the costs in NumPy.

        Args:
            ctx: Autograd's context.
            x: (n, d) points, with n a multiple of m.
            stack: (K, m, d) clouds.
            directions: (L, d) vectors.
            plain: The stack → the same costs from ordinary operations, which a second derivative needs.

        Returns:
            The (K, L) costs.
        """
        clouds, size, _ = stack.shape
        x_points = x.detach().numpy()
        stack_points = stack.flatten(0, 1).detach().numpy()
        axes = directions.detach().numpy()
        bin_size = len(x) // size
        bin_weights = np.full(bin_size, size / len(x), x_points.dtype)
        block_size = max(BLOCK // (len(x) + len(stack_points)), MIN_BLOCK_ROWS)

        projected = (axes @ stack_points.T).reshape(len(axes), clouds, size)
        means = np.empty((len(axes), size), x_points.dtype)
        costs = np.empty((len(axes), clouds), x_points.dtype)
        for start in range(0, len(axes), block_size):
            block = slice(start, start + block_size)
            sorted_clouds = np.sort(projected[block])
            sorted_x = axes[block] @ x_points.T
            sorted_x.sort()
            means[block] = (sorted_x.reshape(-1, bin_size) @ bin_weights).reshape(-1, size)

            # Each point meets one bin of x, so its cost is the gap to the bin's mean plus the variance within it.
            sorted_x -= np.repeat(means[block], bin_size, 1)
            sorted_clouds -= means[block, None]
            variance_within = np.einsum("ln,ln->l", sorted_x, sorted_x) / len(x)
            squared_gaps = np.einsum("lkm,lkm->lk", sorted_clouds, sorted_clouds) / size
            costs[block] = squared_gaps + variance_within[:, None]

        ctx.save_for_backward(stack, directions, torch.from_numpy(means), torch.from_numpy(projected))
        ctx.plain = plain
        return torch.from_numpy(np.ascontiguousarray(costs.T))

    @staticmethod
    def backward(ctx: Any, grad_costs: Tensor) -> tuple[None, Tensor, None, None]:
        """Turn the (K, L) gradient of the costs into the (K, m, d) gradient of the stack."""
        stack, directions, means, projected = ctx.saved_tensors
        second_order = torch.is_grad_enabled()
        if second_order or not on_host(grad_costs) or torch._C._functorch.is_legacy_batchedtensor(grad_costs):
            with torch.enable_grad():
                (grad_stack,) = torch.autograd.grad(ctx.plain(stack), stack, grad_costs, create_graph=second_order)
            return None, grad_stack, None, None

        size = stack.shape[1]
        block_size = max(BLOCK // size, MIN_BLOCK_ROWS)
        grad_stack = torch.zeros_like(stack)
        for projections, grad_row, grad_cloud in zip(projected.unbind(1), grad_costs, grad_stack, strict=True):
            for block in grad_row.nonzero()[:, 0].split(block_size):
                gaps = projections.index_select(0, block)
                gaps.scatter_add_(1, argsort_rows(gaps), means.index_select(0, block).neg_())
                gaps.mul_(grad_row.index_select(0, block)[:, None])
                grad_cloud.addmm_(gaps.T, directions.index_select(0, block), alpha=2 / size)
        return None, grad_stack, None, None
