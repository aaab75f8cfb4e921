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
SCORE_DIRECTIONS = 256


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


def fixed_directions(dim: int, count: int = SCORE_DIRECTIONS) -> Tensor:
    """Directions to score with, the same at every call."""
    with seeded("scores"):
        return SpreadDirections(count if dim > 1 else 1)(dim, dtype=torch.float64)


def sliced_distances(x: Measure, marginals: Sequence[Measure], directions: Tensor | None = None) -> Array:
    """SW₂² from `x` to each marginal."""
    directions = fixed_directions(x.points.shape[1]) if directions is None else directions
    return Shapes(marginals).costs(Shapes([x]), directions).mean(1).numpy()
