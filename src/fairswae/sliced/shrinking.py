"""A correction for the bias of minibatch transport, which shrinks the codes.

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
        """Scale clouds about the prior's mean.

        Args:
            clouds: K clouds of shape (mₖ, h). There may be none.
            objective: The reduction of their (K, L) costs that the loss applies.
            prior: What they are compared with.
            directions: What draws the loss's directions.
            p: The order of the costs.

        Returns:
            The scaled clouds, in the same shapes.
        """
        if not clouds:
            return clouds
        points = max(sum(map(len, clouds)) // len(clouds), 2)
        key = (objective, len(clouds), points)
        if key not in self._known:
            self._known[key] = shrink_factor(prior, objective, len(clouds), points, directions, p)
        factor, centre = self._known[key]
        centre = centre.to(clouds[0])
        self._known[key] = (factor, centre)  # so that it is copied to the device only once
        return [centre.lerp(cloud, factor) for cloud in clouds]


def shrink_factor(
    prior: Prior, objective: Callable[[Tensor], Tensor], clouds: int, points: int, directions: Directions, p: float
) -> tuple[float, Tensor]:
    """Find by simulation the factor b by which draws from the prior are best scaled.

    Args:
        prior: What the clouds are drawn from, and compared with.
        objective: (K, L) costs → the loss.
        clouds: K, the number of clouds in a batch.
        points: The size of each.
        directions: What draws the loss's directions.
        p: The order of the costs.

    Returns:
        The factor, and the (h,) centre that it scales about.
    """
    prior = copy.deepcopy(prior).cpu().float()
    values_per_batch = points * min(prior.dim, directions.count)
    batches = min(math.ceil(VALUES / values_per_batch) + 1, MAX_BATCHES)
    with seeded("shrinking"), torch.no_grad():
        centre = prior.sample(20_000).mean(0)

    def loss(factor: float) -> float:
        total = 0.0
        with seeded("shrinking", "batches"), torch.no_grad():  # the same draws for every factor
            for _ in range(batches):
                scaled = centre.lerp(prior.sample(clouds * points), float(factor))
                costs = prior.costs(scaled.split(points), directions(prior.dim), p)
                total += float(objective(costs))
        return total

    best = minimize_scalar(loss, bounds=(0.1, 1.1), method="bounded", options={"xatol": 2e-3})
    return float(best.x), centre
