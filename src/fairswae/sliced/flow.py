"""An invertible map that moves one cloud onto another, by exact transport along one direction after another."""

import math

import torch
from torch import Tensor, nn
from torch.nn.functional import normalize

from fairswae._support.precision import at_least_float32
from fairswae.sliced.directions import SpreadDirections
from fairswae.sliced.sorting import sort_rows

KNOTS = 64
GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5)) / 2  # of a half turn, since θ and −θ are one direction


class SlicedFlow(nn.Module):
    """Each step maps the quantiles of one projection onto the target's, linearly in between.

    This is Pitié, Kokaram and Dahyot's iterative distribution transfer. Until `fit` it is the identity.

    >>> flow, points = SlicedFlow(dim=2, steps=10), torch.randn(1000, 2) + 5
    >>> flow.fit(points, torch.randn(1000, 2))
    >>> bool(flow(points).mean().abs() < 0.1), torch.allclose(flow.inverse(flow(points)), points, atol=1e-3)
    (True, True)
    """

    directions: Tensor
    before: Tensor
    after: Tensor

    def __init__(self, dim: int, steps: int) -> None:
        super().__init__()
        knots = torch.linspace(-1, 1, KNOTS).repeat(steps, 1)
        for name, values in [("directions", torch.zeros(steps, dim)), ("before", knots), ("after", knots.clone())]:
            self.register_buffer(name, values, persistent=steps > 0)

    def reset(self) -> None:
        """Become the identity again."""
        self.directions.zero_()

    @torch.no_grad()
    def fit(self, points: Tensor, target: Tensor) -> None:
        """Learn to move (n, dim) points onto (m, dim) others. Above 2-D, this draws random directions."""
        steps, dim = self.directions.shape
        self.directions.copy_(normalize(_directions(steps, dim).to(self.directions)))
        points, target = (at_least_float32(cloud.to(self.before)) for cloud in (points, target))
        for direction, before, after in zip(self.directions, self.before, self.after, strict=True):
            before.copy_(_knots(points @ direction.to(points)))
            after.copy_(_knots(target @ direction.to(points)))
            points = _move(points, direction, before, after)

    def forward(self, points: Tensor) -> Tensor:
        for step in range(len(self.directions)):
            points = _move(points, self.directions[step], self.before[step], self.after[step])
        return points

    def inverse(self, points: Tensor) -> Tensor:
        for step in reversed(range(len(self.directions))):
            points = _move(points, self.directions[step], self.after[step], self.before[step])
        return points


def _directions(steps: int, dim: int) -> Tensor:
    """Each is far from the ones just before it."""
    if dim == 2:
        angles = GOLDEN_ANGLE * torch.arange(steps)
        return torch.stack([angles.cos(), angles.sin()], 1)
    basis = SpreadDirections(min(dim, steps))
    return torch.cat([basis(dim) for _ in range(0, steps, dim)])[:steps]


def _knots(values: Tensor) -> Tensor:
    """Evenly spaced quantiles, held apart so that ties leave the map invertible."""
    levels = (torch.arange(KNOTS, device=values.device) + 0.5) / KNOTS
    knots = sort_rows(values)[(levels * len(values)).long()]
    return knots + (levels - 0.5) * 1e-3 * (knots.abs().max() + 1e-3)


def _move(points: Tensor, direction: Tensor, before: Tensor, after: Tensor) -> Tensor:
    # A sum of ramps, which ONNX can express. Past the outer knots the map is a shift.
    given, direction, before, after = points, *map(at_least_float32, (direction, before, after))
    points, widths = at_least_float32(points), (before[1:] - before[:-1]).clamp_min(1e-30)  # half precision ties knots
    ramps = (((points @ direction)[:, None] - before[:-1]) / widths).clamp(0, 1)
    shifts = after - before
    return (points + (shifts[0] + ramps @ (shifts[1:] - shifts[:-1]))[:, None] * direction).to(given.dtype)
