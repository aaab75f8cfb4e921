"""The fast solver: momentum descent on a sliced objective, with spread directions and full-length steps."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from fairswae.barycenters.measures import Measure
from fairswae.barycenters.slicing import CPU, Shapes
from fairswae.errors import require
from fairswae.progress import progress
from fairswae.sliced import SpreadDirections

Reduction = Callable[[Tensor], Tensor]

MOMENTUM = 0.8
RATE = 1.5
# Full steps make points trade places. These shorter ones keep neighbours together.
GENTLE_RATE = 0.15
DIRECTIONS = 12
STEPS = 300
MIN_STEPS = 100
# Points times steps: large clouds take fewer steps, down to MIN_STEPS.
WORK = 100_000_000
# Each step samples a marginal that has more than both this many points and four times the barycenter's.
MIN_SAMPLE = 2**15


def descend(
    start: Measure,
    marginals: Sequence[Measure],
    objective: Reduction,
    *,
    steps: int | None = None,
    directions: int = DIRECTIONS,
    rate: float = RATE,
    device: torch.device = CPU,
    show: bool = False,
) -> Measure:
    """Move the points of `start`, with a step that falls to zero. Draws from torch's global generator."""
    dim = start.points.shape[1]
    steps = steps or int(np.clip(WORK // start.size, MIN_STEPS, STEPS))
    sampler = SpreadDirections(1 if dim == 1 else max(directions, min(dim, 128)))
    with torch.inference_mode(False), torch.enable_grad():
        targets, x = Shapes(marginals, device), Shapes([start], device)
        shape, mean = x.points[0].requires_grad_(), x.means.requires_grad_()
        masses = torch.from_numpy(start.masses[:, None]).to(shape)
        velocity = torch.zeros_like(shape)
        for step in progress(range(steps), "Sliced steps", unit="step", leave=False, disable=not show):
            drawn = sampler(dim, dtype=torch.float64)
            costs = targets.costs(x, drawn, max(MIN_SAMPLE, 4 * start.size))
            _, pulls = value_and_slopes(objective, costs)
            # With the matching fixed, the loss is quadratic. A step of 1 / curvature reaches its bottom.
            curvature = 2 * torch.linalg.matrix_norm(pulls.abs().sum(0).sqrt()[:, None] * drawn, 2).square()
            if curvature == 0:
                continue
            to_shape, to_mean = torch.autograd.grad(costs, (shape, mean), pulls / curvature)
            decay = (1 - step / steps) ** 2
            with torch.no_grad():
                velocity.mul_(MOMENTUM).addcdiv_(to_shape, masses)
                shape.sub_(velocity, alpha=rate * decay)
                shape -= (shape * masses).sum(0)
                mean -= decay * to_mean
    return start.moved(shape.detach().cpu().numpy() + mean.detach().numpy())


def value_and_slopes(objective: Reduction, costs: Tensor) -> tuple[float, Tensor]:
    """An objective at the (K, L) costs, and its gradient there."""
    with torch.inference_mode(False), torch.enable_grad():
        costs = costs.detach().clone().requires_grad_()
        value = objective(costs)
        usable = isinstance(value, Tensor) and value.ndim == 0 and value.requires_grad
        require(usable, "an objective must reduce the (K, L) costs to one number, with torch operations")
        (slopes,) = torch.autograd.grad(value, costs)
    require(value.isfinite() and slopes.isfinite().all(), "the objective or its gradient is NaN or infinite")
    return float(value.detach()), slopes
