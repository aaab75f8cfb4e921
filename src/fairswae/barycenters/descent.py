"""The fast solver: momentum descent on a sliced objective, with spread directions and full-length steps."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from fairswae._support.errors import require
from fairswae._support.progress import progress
from fairswae._support.seeding import seeded
from fairswae.barycenters.measures import Array, Measure
from fairswae.sliced import SpreadDirections, sliced_costs

CPU = torch.device("cpu")
Reduction = Callable[[Tensor], Tensor]

MOMENTUM = 0.8
RATE = 1.5
# Full steps overshoot, so points trade places. Gentle ones are shorter, and gain their momentum slowly.
GENTLE_RATE = 0.3
GENTLE_RISE = 50
DIRECTIONS = 12
STEPS = 300
MIN_STEPS = 100
# Points times steps: large clouds take fewer steps, down to MIN_STEPS.
WORK = 100_000_000
# A barycenter is solved in random parts of about this size, which fit the cache. Larger marginals are sampled.
PART = 2**15


class Shapes:
    """Measures as means (K, d) on the CPU, and centred points and weights on a device.

    W₂² is the squared distance of the means plus W₂² between the centred shapes. So the shapes are sorted in
    float32 and the means are added in float64, and costs keep their digits however far apart the clouds are.
    """

    def __init__(self, measures: Sequence[Measure], device: torch.device = CPU) -> None:
        def tensor(values: Array) -> Tensor:
            return torch.tensor(values, dtype=torch.float32, device=device)

        self.means = torch.from_numpy(np.stack([measure.mean for measure in measures]))
        self.points = [tensor(measure.centred().points) for measure in measures]
        self.weights = [None if measure.weights is None else tensor(measure.weights) for measure in measures]

    def costs(self, x: "Shapes", directions: Tensor, limit: int | None = None) -> Tensor:
        """The (K, L) costs from the one measure in `x`. Marginals past `limit` points are sampled."""
        points, weights = list(self.points), list(self.weights)
        for k, (cloud, masses) in enumerate(zip(self.points, self.weights, strict=True)):
            if limit and len(cloud) > limit:
                rows = torch.randint(len(cloud), (limit,)) if masses is None else masses.multinomial(limit, True)
                points[k], weights[k] = cloud[rows], None
        weighted = any(masses is not None for masses in weights)
        shapes = sliced_costs(
            x.points[0],
            points,
            directions.to(points[0]),
            x_weights=x.weights[0],
            marginal_weights=weights if weighted else None,
        )
        return shapes.cpu() + ((x.means - self.means) @ directions.T).square()


def _score_directions(marginals: Sequence[Measure]) -> Tensor:
    """Directions to score with, the same at every call. Very large clouds get fewer."""
    dim, large = marginals[0].points.shape[1], max(y.size for y in marginals) > 200_000
    with seeded("scores"):
        return SpreadDirections(1 if dim == 1 else 96 if large else 256)(dim, dtype=torch.float64)


def sliced_distances(x: Measure, marginals: Sequence[Measure]) -> Array:
    """SW₂² from `x` to each marginal."""
    directions = _score_directions(marginals)
    shapes, own = Shapes(marginals), Shapes([x])
    total = np.zeros(len(marginals))
    for block in directions.split(max(2**20 // max(y.size for y in [x, *marginals]), 1)):
        total += shapes.costs(own, block).sum(1).numpy()  # small results kept between large buffers fragment the heap
    return total / len(directions)


def descend(
    start: Measure,
    marginals: Sequence[Measure],
    objective: Reduction,
    *,
    steps: int | None = None,
    directions: int = DIRECTIONS,
    gentle: bool = False,
    device: torch.device = CPU,
    show: bool = False,
) -> Measure:
    """Move the points of `start`, with a step that falls to zero. Draws from the global generators."""
    dim = start.points.shape[1]
    steps = steps or int(np.clip(WORK // start.size, MIN_STEPS, STEPS))
    sampler = SpreadDirections(1 if dim == 1 else max(directions, min(dim, 128)))
    parts = np.array_split(np.random.permutation(start.size), max(start.size // PART, 1))
    moved = np.empty_like(start.points)
    bar = progress(None, "Sliced steps", total=steps * len(parts), unit="step", leave=False, disable=not show)
    with bar, torch.inference_mode(False), torch.enable_grad():
        targets = Shapes(marginals, device)
        for rows in map(np.sort, parts):
            part = _Part(start.part(rows), device)
            for step in range(steps):
                rate, rise = (GENTLE_RATE, min(step / GENTLE_RISE, 1)) if gentle else (RATE, 1)
                to_shape, to_mean = part.moves(targets, sampler(dim, dtype=torch.float64), objective)
                decay = (1 - step / steps) ** 2
                part.move(part.velocity.mul_(MOMENTUM * rise).add_(to_shape) * (rate * decay), decay * to_mean)
                bar.update()
            moved[rows] = part.shape.detach().cpu().numpy() + part.means.detach().numpy()
    return start.moved(moved)


class _Part(Shapes):
    """One cloud on its way."""

    def __init__(self, start: Measure, device: torch.device) -> None:
        super().__init__([start], device)
        self.shape = self.points[0].requires_grad_()
        self.means.requires_grad_()
        self.masses = torch.from_numpy(start.masses[:, None]).to(self.shape)
        self.velocity = torch.zeros_like(self.shape)

    def moves(self, targets: Shapes, directions: Tensor, objective: Reduction) -> tuple[Tensor, Tensor]:
        """The full steps of the shape and of the mean."""
        size = len(self.shape)
        costs = targets.costs(self, directions, size * math.ceil(PART / size))  # a multiple is quickest to match
        _, pulls = value_and_slopes(objective, costs)
        # With the matching fixed, the loss is quadratic. A step of 1 / curvature reaches its bottom.
        curvature = 2 * float(torch.linalg.matrix_norm(pulls.abs().sum(0).sqrt()[:, None] * directions, 2)) ** 2
        to_shape, to_mean = torch.autograd.grad(costs, (self.shape, self.means), -pulls / (curvature or 1))
        return to_shape / self.masses, to_mean

    @torch.no_grad()
    def move(self, to_shape: Tensor, to_mean: Tensor) -> None:
        self.shape += to_shape
        self.shape -= (self.shape * self.masses).sum(0)
        self.means += to_mean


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
