"""The K × L matrix of sliced transport costs, and the sliced Wasserstein distance."""

from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor

from fairswae._support.errors import require
from fairswae._support.precision import no_autocast
from fairswae.sliced.blocks import SizeGroups, check_clouds, check_weights, in_blocks
from fairswae.sliced.directions import SpreadDirections
from fairswae.sliced.host_costs import HostCosts, fits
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
        marginal_weights: Likewise for each marginal's points: K tensors of shape (mₖ,), or None each.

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
        return _weighted(x, clouds, directions, p, x_weights, marginal_weights)
    groups = SizeGroups(clouds)
    if p == 2 and len(groups.stacks) == 1 and fits(x, groups.stacks[0], directions):
        with no_autocast(x.device):
            return HostCosts.apply(x, groups.stacks[0], directions, partial(_of_stack, x, directions))
    return _unweighted(x, groups, directions, p)


def _of_stack(x: Tensor, directions: Tensor, stack: Tensor) -> Tensor:
    return _unweighted(x, SizeGroups(list(stack)), directions, 2)


def _unweighted(x: Tensor, groups: SizeGroups, directions: Tensor, p: float) -> Tensor:
    def costs(block: Tensor) -> Tensor:
        sorted_x = sort_rows(block @ x.T)
        return groups.map_sorted(lambda sorted_y: uniform_costs(sorted_x, sorted_y, p), block)

    copies_of_x = len(groups.stacks) if p == 2 else sum(map(len, groups.stacks))
    return in_blocks(costs, directions, len(x) * copies_of_x + sum(own.shape[:2].numel() for own in groups.stacks))


def sliced_wasserstein(
    x: Tensor,
    y: Tensor,
    directions: Tensor | int = 128,
    p: float = 2,
    *,
    x_weights: Tensor | None = None,
    y_weights: Tensor | None = None,
) -> Tensor:
    """SW_p = (meanₗ W_p^p)^(1/p) between clouds (n, d) and (m, d). At zero its gradient is zero.

    `directions` is an (L, d) tensor, or the number of evenly spread ones to draw.

    >>> x = torch.zeros(5, 2)
    >>> round(float(sliced_wasserstein(x, x + 1)), 4)
    1.0
    """
    x = torch.as_tensor(x)
    if isinstance(directions, int):
        dtype = torch.promote_types(x.dtype, torch.float32)
        directions = SpreadDirections(directions)(x.shape[-1], device=x.device, dtype=dtype)
    weights = None if y_weights is None else [y_weights]
    cost = sliced_costs(x, [y], directions, p, x_weights=x_weights, marginal_weights=weights).mean()
    zero = cost == 0
    return cost.masked_fill(zero, 1).pow(1 / p).masked_fill(zero, 0)


def _weighted(
    x: Tensor,
    clouds: list[Tensor],
    directions: Tensor,
    p: float,
    x_weights: Tensor | None,
    cloud_weights: Sequence[Tensor | None] | None,
) -> Tensor:
    given = [None] * len(clouds) if cloud_weights is None else cloud_weights
    require(len(given) == len(clouds), f"{len(given)} sets of point weights for {len(clouds)} marginals")
    x_mass = check_weights(x_weights, x)
    weighed = [(cloud, check_weights(weights, cloud)) for cloud, weights in zip(clouds, given, strict=True)]

    def costs(block: Tensor) -> Tensor:
        of_x = weighted_quantiles(block @ x.T, x_mass)
        return torch.stack([weighted_costs(of_x, weighted_quantiles(block @ y.T, w), p) for y, w in weighed])

    # The merged levels, two indices and their values make this path about three times as wide.
    return in_blocks(costs, directions, 3 * sum(len(x) + len(cloud) for cloud in clouds))
