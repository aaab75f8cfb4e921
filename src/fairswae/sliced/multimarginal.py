"""Sliced multi-marginal Wasserstein distances, SMW_p^p (section 3.3 and the appendix). No root is taken.

On the line, for both ground costs here, the optimal coupling joins equal quantiles of all the marginals.
"""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from fairswae._support.errors import require
from fairswae.sliced.blocks import check_clouds, check_marginal_weights, check_weights, in_blocks
from fairswae.sliced.costs import sliced_costs
from fairswae.sliced.transport import align, power, weighted_quantiles

PointWeights = Sequence[Tensor | None] | None


def barycentric_smw(
    marginals: Sequence[Tensor],
    directions: Tensor,
    weights: Tensor | None = None,
    *,
    point_weights: PointWeights = None,
) -> Tensor:
    """SMW₂² with the barycentric ground cost Σₖ βₖ (xₖ − Σⱼ βⱼ xⱼ)².

    Only p = 2 is offered: at other orders, joining equal quantiles is not always optimal for this cost.

    Args:
        marginals: K point clouds of shape (mₖ, d), with K ≥ 2.
        directions: (L, d) unit vectors.
        weights: (K,) numbers β, scaled here to sum to one. Equal by default.
        point_weights: For each cloud, the (mₖ,) masses of its points, or None for equal ones.

    Returns:
        The mean cost over the directions, as a scalar.

    >>> barycentric_smw([torch.tensor([[0.0]]), torch.tensor([[4.0]])], torch.ones(1, 1))
    tensor(4.)
    """
    matching = weights is None or len(weights) == len(marginals)
    require(matching, f"there must be one weight for each of the {len(marginals)} marginals")

    def variance(quantiles: Tensor) -> Tensor:
        shares = check_weights(weights, quantiles)
        shares = (shares / shares.sum())[:, None, None]
        barycenter = (shares * quantiles).sum(0)
        return (shares * (quantiles - barycenter).square()).sum(0)

    return _coupled_costs(marginals, directions, 2, point_weights, variance).mean()


def maximal_smw(
    marginals: Sequence[Tensor], directions: Tensor, p: float = 2, *, point_weights: PointWeights = None
) -> Tensor:
    """SMW_p^p with the ground cost maxᵢⱼ |xᵢ − xⱼ|^p. Its p-th root is a generalised metric, and it bounds us-MFSWB.

    Args:
        marginals: K point clouds of shape (mₖ, d), with K ≥ 2.
        directions: (L, d) unit vectors.
        p: The order, at least 1.
        point_weights: For each cloud, the (mₖ,) masses of its points, or None for equal ones.

    Returns:
        The mean cost over the directions, as a scalar.

    >>> maximal_smw([torch.tensor([[0.0]]), torch.tensor([[1.0]]), torch.tensor([[3.0]])], torch.ones(1, 1))
    tensor(9.)
    """
    return _maximal_costs(marginals, directions, p, point_weights).mean()


def energy_smw(
    marginals: Sequence[Tensor],
    directions: Tensor,
    p: float = 2,
    *,
    temperature: float = 1.0,
    point_weights: PointWeights = None,
) -> Tensor:
    """`maximal_smw` with the directions weighted as in es-MFSWB. The first marginal stands for the barycenter.

    Args:
        marginals: K point clouds of shape (mₖ, d), with K ≥ 2.
        directions: (L, d) unit vectors.
        p: The order, at least 1.
        temperature: Of the softmax over the directions, in the units of the costs.
        point_weights: For each cloud, the (mₖ,) masses of its points, or None for equal ones.

    Returns:
        The weighted mean cost over the directions, as a scalar.
    """
    require(temperature > 0, f"temperature must be positive, got {temperature}")
    costs = _maximal_costs(marginals, directions, p, point_weights)
    if point_weights is None:
        point_weights = [None] * len(marginals)
    barycenter_costs = sliced_costs(
        marginals[0], marginals[1:], directions, p, x_weights=point_weights[0], marginal_weights=point_weights[1:]
    )
    direction_weights = torch.softmax(barycenter_costs.amax(0) / temperature, 0)
    return (direction_weights * costs).sum()


def _maximal_costs(marginals: Sequence[Tensor], directions: Tensor, p: float, point_weights: PointWeights) -> Tensor:
    def widest_gap(quantiles: Tensor) -> Tensor:
        return power(quantiles.amax(0) - quantiles.amin(0), p)

    return _coupled_costs(marginals, directions, p, point_weights, widest_gap)


def _coupled_costs(
    marginals: Sequence[Tensor],
    directions: Tensor,
    p: float,
    point_weights: PointWeights,
    ground: Callable[[Tensor], Tensor],
) -> Tensor:
    """The (L,) integrals of `ground`: (K, L, levels) quantiles → (L, levels)."""
    require(len(marginals) >= 2, f"there must be at least two marginals, got {len(marginals)}")
    clouds, directions = check_clouds(marginals, directions, p)
    masses = check_marginal_weights(point_weights, clouds)

    def costs(block: Tensor) -> Tensor:
        quantiles = [weighted_quantiles(block @ cloud.T, mass) for cloud, mass in zip(clouds, masses, strict=True)]
        pieces, widths = align(*quantiles)
        return (ground(torch.stack(pieces)) * widths).sum(-1)

    width = 3 * len(clouds) * sum(map(len, clouds))
    return in_blocks(costs, directions, width)
