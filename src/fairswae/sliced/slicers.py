"""Slicers lift points into more dimensions before they are projected, so that a slice can be curved."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from fairswae._support.errors import require
from fairswae.sliced.costs import sliced_costs
from fairswae.sliced.directions import Directions
from fairswae.sliced.priors import Prior

MAX_FEATURES = 16_384


class Slicer(nn.Module):
    """Base of the slicers, and itself the linear one. A subclass defines `forward`: (n, h) points → (n, m)."""

    def build(self, dim: int, scale: float) -> None:
        """Make any layers, for points of `dim` coordinates that each spread by about `scale`."""
        self.scale = scale

    def forward(self, points: Tensor) -> Tensor:
        return points

    def costs(self, prior: Prior, marginals: Sequence[Tensor], directions: Directions, p: float = 2) -> Tensor:
        """The (K, L) costs from a prior to K clouds, along directions that are drawn here."""
        like = marginals[0]
        if type(self) is Slicer:
            return prior.costs(marginals, directions(prior.dim, device=like.device, dtype=like.dtype), p)
        # A curved slice of the prior has no known quantiles. One call lifts all clouds by the same random map.
        clouds = [prior.sample(max(map(len, marginals))).to(like), *marginals]
        drawn, *lifted = self(torch.cat(clouds)).split([len(cloud) for cloud in clouds])
        return sliced_costs(drawn, lifted, directions(drawn.shape[1], device=like.device, dtype=like.dtype), p)


class RandomFeatures(Slicer):
    """Adds random waves to the coordinates, new at each step. They see ripples that straight slices average out.

    Args:
        features: The number of waves.
        frequency: Their typical frequency, in radians for each standard deviation of the prior.
    """

    def __init__(self, features: int = 16, frequency: float = 2.0) -> None:
        super().__init__()
        require(1 <= features <= MAX_FEATURES, f"features must be 1 to {MAX_FEATURES:,}, got {features}")
        require(0 < frequency < math.inf, f"frequency must be positive, got {frequency}")
        self.features, self.frequency = features, frequency

    def forward(self, points: Tensor) -> Tensor:
        dim = points.shape[1]
        waves = points.new_empty(dim, self.features).normal_(0, self.frequency / self.scale / math.sqrt(dim))
        phases = points.new_empty(self.features).uniform_(0, 2 * math.pi)
        return torch.cat([points, self.scale * torch.addmm(phases, points, waves).cos()], 1)


class LearnedSlices(Slicer):
    """Adds the outputs of a small network, which climbs the loss that the encoder descends.

    So it seeks where a group differs from the prior. Its outputs are bounded, so it cannot just inflate them.

    Args:
        features: The number of its outputs.
        width: Of its two hidden layers.
    """

    def __init__(self, features: int = 4, width: int = 32) -> None:
        super().__init__()
        require(
            1 <= min(features, width) <= max(features, width) <= MAX_FEATURES,
            f"features and width must be 1 to {MAX_FEATURES:,}",
        )
        self.features, self.width = features, width

    def build(self, dim: int, scale: float) -> None:
        super().build(dim, scale)
        hidden = [nn.Linear(dim, self.width), nn.SiLU(), nn.Linear(self.width, self.width), nn.SiLU()]
        self.layers = nn.Sequential(*hidden, nn.Linear(self.width, self.features), nn.Tanh())

    def forward(self, points: Tensor) -> Tensor:
        # The gradient is reversed once on its way to the layers, and twice on its way to the points.
        lifted = _reversed(self.layers(_reversed(points / self.scale).to(next(self.layers.parameters()))))
        return torch.cat([points, self.scale * lifted], 1)


def _reversed(values: Tensor) -> Tensor:
    return 2 * values.detach() - values
