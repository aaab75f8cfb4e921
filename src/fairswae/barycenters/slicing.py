"""Sliced costs for p = 2 that keep their digits, however far apart the clouds are.

W₂² is the squared distance of the means plus W₂² between the centred shapes. So the shapes are sorted in
float32, and the means are added in float64.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from fairswae.barycenters.measures import Array, Measure
from fairswae.seeding import seeded
from fairswae.sliced import SpreadDirections, sliced_costs

CPU = torch.device("cpu")


class Shapes:
    """Measures as means (K, d) on the CPU, and centred points and weights on a device."""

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
