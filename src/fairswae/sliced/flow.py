"""An invertible map that moves one cloud onto another, by exact transport along one direction after another."""

import math

import torch
from torch import Tensor
from torch.nn.functional import normalize

from fairswae._support.precision import at_least_float32
from fairswae.parts import Context, TrainingCodes
from fairswae.sliced.directions import SpreadDirections
from fairswae.sliced.maps import InvertibleMap
from fairswae.sliced.priors import Prior
from fairswae.sliced.sorting import sort_rows

KNOTS = 64
GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5)) / 2  # of a half turn, since θ and −θ are one direction
#: The draws from a model's prior that its flow is fitted to.
PRIOR_SAMPLES = 100_000


class SlicedFlow(InvertibleMap):
    """Iterative distribution transfer (Pitié, Kokaram and Dahyot, 2007). Until `fit` it is the identity.

    Each step maps the quantiles of one projection onto the target's, linearly in between.

    Args:
        dim: The dimension of the points.
        steps: The number of directions, one after another.

    Attributes:
        directions: (steps, dim) unit vectors, or zeros before `fit`.
        before: (steps, KNOTS) quantiles of the points along each.
        after: (steps, KNOTS) quantiles of the target.

    >>> flow = SlicedFlow(dim=2, steps=10)
    >>> points = torch.randn(1000, 2) + 5
    >>> flow.fit(points, torch.randn(1000, 2))
    >>> bool(flow(points).mean().abs() < 0.1)
    True
    >>> torch.allclose(flow.inverse(flow(points)), points, atol=1e-3)
    True
    """

    fitted_state = ("",)
    directions: Tensor
    before: Tensor
    after: Tensor

    def __init__(self, dim: int, steps: int) -> None:
        super().__init__()
        self.takes_maps = not steps
        knots = torch.linspace(-1, 1, KNOTS).repeat(steps, 1)
        self.register_buffer("directions", torch.zeros(steps, dim), persistent=steps > 0)
        self.register_buffer("before", knots, persistent=steps > 0)
        self.register_buffer("after", knots.clone(), persistent=steps > 0)

    def link_parts(self, context: Context) -> None:
        self._prior = (context.get(Prior),)

    def reset_fit(self) -> None:
        self.directions.zero_()

    def fit_to_codes(self, codes: TrainingCodes) -> None:
        (prior,) = self._prior
        if len(self.directions):
            self.fit(codes.pooled(), prior.sample(PRIOR_SAMPLES))

    @torch.no_grad()
    def fit(self, points: Tensor, target: Tensor) -> None:
        """Learn to move one cloud onto another. Above two dimensions, this draws random directions.

        Args:
            points: (n, dim) points to move.
            target: (m, dim) points that they should come to resemble.
        """
        steps, dim = self.directions.shape
        self.directions.copy_(normalize(_directions(steps, dim).to(self.directions)))
        points = at_least_float32(points.to(self.before))
        target = at_least_float32(target.to(self.before))
        for direction, before, after in zip(self.directions, self.before, self.after, strict=True):
            before.copy_(_knots(points @ direction.to(points)))
            after.copy_(_knots(target @ direction.to(points)))
            points = _move(points, direction, before, after)

    def forward(self, codes: Tensor) -> Tensor:
        for step in range(len(self.directions)):
            codes = _move(codes, self.directions[step], self.before[step], self.after[step])
        return codes

    def inverse(self, codes: Tensor) -> Tensor:
        for step in reversed(range(len(self.directions))):
            codes = _move(codes, self.directions[step], self.after[step], self.before[step])
        return codes


def _directions(steps: int, dim: int) -> Tensor:
    """(steps, dim) directions, each far from the ones just before it."""
    if dim == 2:
        angles = GOLDEN_ANGLE * torch.arange(steps)
        return torch.stack([angles.cos(), angles.sin()], 1)
    draw_basis = SpreadDirections(min(dim, steps))
    return torch.cat([draw_basis(dim) for _ in range(0, steps, dim)])[:steps]


def _knots(values: Tensor) -> Tensor:
    """Evenly spaced quantiles of (n,) values, held apart so that ties leave the map invertible."""
    levels = (torch.arange(KNOTS, device=values.device) + 0.5) / KNOTS
    knots = sort_rows(values)[(levels * len(values)).long()]
    return knots + (levels - 0.5) * 1e-3 * (knots.abs().max() + 1e-3)


def _move(points: Tensor, direction: Tensor, before: Tensor, after: Tensor) -> Tensor:
    """Shift (n, dim) points along a direction, so that the knots `before` land on the knots `after`.

    The shift is a sum of ramps, which ONNX can express. Past the outer knots it is constant.
    """
    dtype = points.dtype
    points, direction, before, after = map(at_least_float32, (points, direction, before, after))
    widths = (before[1:] - before[:-1]).clamp_min(1e-30)  # half precision ties knots
    projections = points @ direction
    ramps = ((projections[:, None] - before[:-1]) / widths).clamp(0, 1)
    knot_shifts = after - before
    shifts = knot_shifts[0] + ramps @ (knot_shifts[1:] - knot_shifts[:-1])
    return (points + shifts[:, None] * direction).to(dtype)
