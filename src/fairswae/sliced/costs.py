"""The K × L matrix of sliced transport costs, and the sliced Wasserstein distance."""

from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor

from fairswae._support.errors import require
from fairswae._support.precision import no_autocast
from fairswae.sliced.blocks import SizeGroups, check_clouds, check_marginal_weights, check_weights, in_blocks
from fairswae.sliced.directions import SpreadDirections
from fairswae.sliced.host_costs import HostCosts, suits_host
from fairswae.sliced.sorting import sort_rows
from fairswae.sliced.transport import uniform_costs, weighted_costs, weighted_quantiles


def sliced_costs(
    x: Tensor,
    marginals: Sequence[Tensor] | Tensor,
    directions: Tensor,
    p: float = 2,
    *,
    x_weights: Tensor | None = None,
    marginal_weights: Sequence[Tensor | None] | None = None,
) -> Tensor:
    """costs[k, l] = W_p^p(θₗ♯x, θₗ♯marginals[k]), exactly. No root is taken.

    Differentiable in the points of both sides. Computed in float32, or float64 if any cloud is.

    Args:
        x: (n, d) points.
        marginals: K clouds of shape (mₖ, d), or one (K, m, d) tensor.
        directions: (L, d) vectors, usually of unit length.
        p: The order, at least 1.
        x_weights: (n,) masses of the points of `x`, scaled here to sum to one. Equal by default.
        marginal_weights: For each marginal, the (mₖ,) masses of its points, or None for equal ones.

    Returns:
        The (K, L) costs.

    >>> x = torch.tensor([[0.0, 0.0], [1.0, 0.0]])
    >>> sliced_costs(x, [x, x + torch.tensor([2.0, 3.0])], torch.eye(2))
    tensor([[0., 0.],
            [4., 9.]])
    """
    require(len(marginals) > 0, "there must be at least one marginal")
    (x, *clouds), directions = check_clouds([x, *marginals], directions, p)
    if x_weights is not None or marginal_weights is not None:
        cloud_masses = check_marginal_weights(marginal_weights, clouds)
        return _weighted(x, clouds, directions, p, check_weights(x_weights, x), cloud_masses)

    groups = SizeGroups(clouds)
    if p == 2 and len(groups.stacks) == 1 and suits_host(x, groups.stacks[0], directions):
        with no_autocast(x.device):
            return HostCosts.apply(x, groups.stacks[0], directions, partial(_squared_costs, x, directions))
    return _unweighted(x, groups, directions, p)


def sliced_wasserstein(
    x: Tensor,
    y: Tensor,
    directions: Tensor | int = 128,
    p: float = 2,
    *,
    x_weights: Tensor | None = None,
    y_weights: Tensor | None = None,
) -> Tensor:
    """The sliced Wasserstein distance, SW_p = (meanₗ W_p^p(θₗ♯x, θₗ♯y))^(1/p) (Bonneel et al., 2015).

    Args:
        x: (n, d) points.
        y: (m, d) points.
        directions: (L, d) unit vectors, or the number of evenly spread ones to draw.
        p: The order, at least 1.
        x_weights: (n,) masses of the points of `x`, scaled here to sum to one. Equal by default.
        y_weights: (m,) masses of the points of `y`.

    Returns:
        The distance, as a scalar. Where it is zero, so is its gradient.

    >>> x = torch.zeros(5, 2)
    >>> round(float(sliced_wasserstein(x, x + 1)), 4)
    1.0
    """
    x = torch.as_tensor(x)
    if isinstance(directions, int):
        dtype = torch.promote_types(x.dtype, torch.float32)
        directions = SpreadDirections(directions)(x.shape[-1], device=x.device, dtype=dtype)
    marginal_weights = None if y_weights is None else [y_weights]
    cost = sliced_costs(x, [y], directions, p, x_weights=x_weights, marginal_weights=marginal_weights).mean()

    # The root has an infinite slope at zero, so it is taken of another number there.
    is_zero = cost == 0
    root = cost.masked_fill(is_zero, 1).pow(1 / p)
    return root.masked_fill(is_zero, 0)


def _squared_costs(x: Tensor, directions: Tensor, stack: Tensor) -> Tensor:
    """What `HostCosts` computes, from ordinary operations."""
    return _unweighted(x, SizeGroups(list(stack)), directions, 2)


def _unweighted(x: Tensor, groups: SizeGroups, directions: Tensor, p: float) -> Tensor:
    def costs(block: Tensor) -> Tensor:
        sorted_x = sort_rows(block @ x.T)
        return groups.map_sorted(lambda sorted_y: uniform_costs(sorted_x, sorted_y, p), block)

    # For p = 2, x is binned once for each size of marginal. Otherwise it meets each marginal point by point.
    copies_of_x = len(groups.stacks) if p == 2 else sum(map(len, groups.stacks))
    marginal_points = sum(stack.shape[:2].numel() for stack in groups.stacks)
    return in_blocks(costs, directions, len(x) * copies_of_x + marginal_points)


def _weighted(
    x: Tensor, clouds: list[Tensor], directions: Tensor, p: float, x_masses: Tensor, cloud_masses: list[Tensor]
) -> Tensor:
    def costs(block: Tensor) -> Tensor:
        x_quantiles = weighted_quantiles(block @ x.T, x_masses)
        rows = []
        for cloud, masses in zip(clouds, cloud_masses, strict=True):
            cloud_quantiles = weighted_quantiles(block @ cloud.T, masses)
            rows.append(weighted_costs(x_quantiles, cloud_quantiles, p))
        return torch.stack(rows)

    # The merged levels, two indices and their values make this path about three times as wide.
    width = 3 * sum(len(x) + len(cloud) for cloud in clouds)
    return in_blocks(costs, directions, width)
