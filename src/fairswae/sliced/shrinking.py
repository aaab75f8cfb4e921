"""How far small batches shrink the codes, so that a loss can undo it.

A few points lie closest to the prior's quantiles when they are narrower than the prior. An objective that takes the
worst of several noisy costs rewards narrowness again. Both are measured together, on draws from the prior itself: if
those score best when multiplied by b, then a loss on b · codes is best served by codes as wide as the prior.
"""

import copy
import math
from collections.abc import Callable

import torch
from scipy.optimize import minimize_scalar
from torch import Tensor

from fairswae._support.seeding import seeded
from fairswae.sliced.directions import Directions
from fairswae.sliced.priors import Prior

# Projected values of one cloud that are simulated, which puts the factor within about 1%.
VALUES = 4096
MAX_BATCHES = 256


class Unshrinking:
    """Scales clouds by the factor that would otherwise shrink them. It is worked out once for each size."""

    def __init__(self) -> None:
        self._known: dict[tuple[Callable, int, int], tuple[float, Tensor]] = {}

    def __call__(
        self, clouds: list[Tensor], objective: Callable, prior: Prior, directions: Directions, p: float
    ) -> list[Tensor]:
        if not clouds:
            return clouds
        key = (objective, len(clouds), max(sum(map(len, clouds)) // len(clouds), 2))
        factor, centre = self._known.get(key) or shrink_factor(prior, *key, directions, p)
        self._known[key] = factor, (centre := centre.to(clouds[0]))
        return [centre.lerp(cloud, factor) for cloud in clouds]


def shrink_factor(
    prior: Prior, objective: Callable[[Tensor], Tensor], clouds: int, points: int, directions: Directions, p: float
) -> tuple[float, Tensor]:
    """The factor b for an objective on so many clouds of so many points, and the centre that it scales about."""
    prior = copy.deepcopy(prior).cpu().float()
    batches = min(math.ceil(VALUES / (points * min(prior.dim, directions.count))) + 1, MAX_BATCHES)
    with seeded("shrinking"), torch.no_grad():
        centre = prior.sample(20_000).mean(0)

    def loss(factor: float) -> float:
        total = 0.0
        with seeded("shrinking", "batches"), torch.no_grad():  # the same draws for every factor
            for _ in range(batches):
                drawn = centre.lerp(prior.sample(clouds * points), float(factor))
                total += float(objective(prior.costs(drawn.split(points), directions(prior.dim), p)))
        return total

    return float(minimize_scalar(loss, bounds=(0.1, 1.1), method="bounded", options={"xatol": 2e-3}).x), centre
