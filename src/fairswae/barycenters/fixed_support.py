"""Barycenters whose points stay where they are, and whose weights move on the simplex (section 2)."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from fairswae._support.errors import require
from fairswae._support.progress import progress as progress_bar
from fairswae._support.seeding import seeded
from fairswae.barycenters.descent import Reduction
from fairswae.barycenters.free_support import checked_objective
from fairswae.barycenters.measures import Units, as_marginals, as_measure, checked_count, like
from fairswae.sliced import Directions, SpreadDirections
from fairswae.sliced.blocks import check_clouds, check_weights, in_blocks
from fairswae.sliced.sorting import argsort_rows
from fairswae.sliced.transport import power, weighted_costs, weighted_quantiles

RATE = 0.3


def fixed_support_costs(
    weights: Tensor,
    support: Tensor,
    marginals: Sequence[Tensor],
    directions: Tensor,
    p: float = 2,
    *,
    point_weights: Sequence[Tensor | None] | None = None,
) -> Tensor:
    """The (K, L) costs from Σᵢ weights[i] · δ(support[i]). Their gradient in `weights` is the Kantorovich potential.

    The (n,) weights are scaled to sum to one, so the potential is the one with mean zero. No gradient flows to the
    points. `point_weights` holds each marginal's masses, or None for equal ones.

    >>> weights = torch.tensor([0.5, 0.5], requires_grad=True)
    >>> fixed_support_costs(weights, torch.tensor([[0.0], [2.0]]), [torch.zeros(1, 1)], torch.ones(1, 1)).backward()
    >>> weights.grad
    tensor([-2.,  2.])
    """
    require(len(marginals) > 0, "there must be at least one marginal")
    (support, *clouds), directions = check_clouds([support, *marginals], directions, p)
    given = [None] * len(clouds) if point_weights is None else point_weights
    require(len(given) == len(clouds), f"{len(given)} sets of point weights for {len(clouds)} marginals")
    weighed = [(cloud, check_weights(masses, cloud)) for cloud, masses in zip(clouds, given, strict=True)]
    weights = check_weights(weights, support)
    shares = weights / weights.sum()

    def costs(block: Tensor) -> Tensor:
        with torch.no_grad():
            projections = block @ support.T
            order, x = argsort_rows(projections), weighted_quantiles(projections, shares)
            ys = [weighted_quantiles(block @ cloud.T, masses) for cloud, masses in weighed]
            values = torch.stack([weighted_costs(x, y, p) for y in ys])
            potentials = torch.stack([_potential(x, y, p) for y in ys])
        return values + (potentials * (shares - shares.detach())[order]).sum(-1)

    return in_blocks(costs, directions, 3 * sum(len(support) + len(cloud) for cloud in clouds))


def _potential(x: tuple[Tensor, Tensor], y: tuple[Tensor, Tensor], p: float) -> Tensor:
    """f at the sorted points of x. Two neighbours share the y at the level between them, and f + g = cost at both."""
    (places, levels), (others, other_levels) = x, y
    rows = torch.searchsorted(other_levels, levels[..., :-1].contiguous())
    shared = others.gather(-1, rows.clamp_max(others.shape[-1] - 1))
    rises = power(places[..., 1:] - shared, p) - power(places[..., :-1] - shared, p)
    return torch.cat([torch.zeros_like(places[..., :1]), rises.cumsum(-1)], -1)


def fixed_support_barycenter(
    marginals: Any,
    support: Any,
    objective: Reduction | None = None,
    *,
    point_weights: Sequence[Any] | None = None,
    p: float = 2,
    steps: int = 300,
    directions: Directions | None = None,
    seed: int = 0,
    progress: bool = False,
) -> Any:
    """The (n,) weights, summing to one, that make the (n, d) `support` the sliced barycenter of the marginals.

    For histograms on one grid, pass the grid as every marginal and the histograms as `point_weights`. There are 16
    spread directions a step by default. The other arguments are those of `fair_barycenter`.
    """
    require(1 <= p < math.inf, f"p must be at least 1, got {p}")
    objective, steps = checked_objective(objective), checked_count(steps, "steps")
    given = as_marginals(marginals, point_weights)
    dim, units = given[0].points.shape[1], Units.of(given)
    grid = units.into(as_measure(support, None, "support", dim))
    sampler = directions or SpreadDirections(16 if dim > 1 else 1)
    with torch.inference_mode(False), torch.enable_grad(), seeded(seed, "barycenter"):
        places, *clouds = (torch.tensor(measure.points) for measure in [grid, *map(units.into, given)])
        masses = [torch.tensor(y.masses) for y in given]
        logits = places.new_zeros(len(places), requires_grad=True)
        optimizer = torch.optim.Adam([logits], betas=(0.8, 0.9), eps=1e-30)
        for step in progress_bar(range(steps), "Sliced steps", unit="step", leave=False, disable=not progress):
            drawn = sampler(dim, dtype=torch.float64)
            optimizer.zero_grad()
            objective(fixed_support_costs(logits.softmax(0), places, clouds, drawn, p, point_weights=masses)).backward()
            optimizer.param_groups[0]["lr"] = RATE * (1 - step / steps) ** 2
            optimizer.step()
    return like(logits.detach().softmax(0).numpy(), [support])
