"""Sliced multi-marginal Wasserstein distances, SMW_p^p (section 3.3 and the appendix). No root is taken.

On the line, for both ground costs here, the optimal coupling joins equal quantiles of all the marginals.
Every function takes K clouds (mₖ, d), directions (L, d), and for each cloud its points' masses or None.
"""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from fairswae._support.errors import require
from fairswae.sliced.blocks import check_clouds, check_weights, in_blocks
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
    """With the ground cost Σₖ βₖ (xₖ − Σⱼ βⱼ xⱼ)², where β is `weights` scaled to sum to one, or uniform.

    Only p = 2 is offered: at other orders, joining equal quantiles is not always optimal for this cost.

    >>> barycentric_smw([torch.tensor([[0.0]]), torch.tensor([[4.0]])], torch.ones(1, 1))
    tensor(4.)
    """
    given = weights is None or len(weights) == len(marginals)
    require(given, f"there must be one weight for each of the {len(marginals)} marginals")

    def variance(quantiles: Tensor) -> Tensor:
        shares = check_weights(weights, quantiles)
        shares = (shares / shares.sum())[:, None, None]
        return (shares * (quantiles - (shares * quantiles).sum(0)).square()).sum(0)

    return _coupled_costs(marginals, directions, 2, point_weights, variance).mean()


def maximal_smw(
    marginals: Sequence[Tensor], directions: Tensor, p: float = 2, *, point_weights: PointWeights = None
) -> Tensor:
    """With the ground cost maxᵢⱼ |xᵢ − xⱼ|^p. Its p-th root is a generalised metric, and it bounds us-MFSWB.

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
    """`maximal_smw` with the directions weighed as es-MFSWB weighs them, the first marginal being the barycenter."""
    require(temperature > 0, f"temperature must be positive, got {temperature}")
    costs = _maximal_costs(marginals, directions, p, point_weights)
    first, *others = [None] * len(marginals) if point_weights is None else point_weights
    energies = sliced_costs(marginals[0], marginals[1:], directions, p, x_weights=first, marginal_weights=others)
    return (torch.softmax(energies.amax(0) / temperature, 0) * costs).sum()


def _maximal_costs(marginals: Sequence[Tensor], directions: Tensor, p: float, point_weights: PointWeights) -> Tensor:
    return _coupled_costs(marginals, directions, p, point_weights, lambda q: power(q.amax(0) - q.amin(0), p))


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
    given = [None] * len(clouds) if point_weights is None else point_weights
    require(len(given) == len(clouds), f"{len(given)} sets of point weights for {len(clouds)} marginals")
    weighed = [(cloud, check_weights(masses, cloud)) for cloud, masses in zip(clouds, given, strict=True)]

    def costs(block: Tensor) -> Tensor:
        pieces, widths = align(*(weighted_quantiles(block @ cloud.T, masses) for cloud, masses in weighed))
        return (ground(torch.stack(pieces)) * widths).sum(-1)

    return in_blocks(costs, directions, 3 * len(clouds) * sum(map(len, clouds)))
