"""Slicers lift points into more dimensions before they are projected, so that a slice can be curved.

These are generalized sliced distances (Kolouri et al., 2019).
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from fairswae._support.errors import require
from fairswae.parts import Context, Part
from fairswae.sliced.costs import sliced_costs
from fairswae.sliced.directions import Directions
from fairswae.sliced.priors import Prior

MAX_FEATURES = 16_384


class Slicer(Part):
    """Base of the slicers, and itself the linear one. A subclass defines `forward`."""

    auxiliary = True

    def build(self, dim: int, scale: float) -> None:
        """Make any layers.

        Args:
            dim: h, the size of a code.
            scale: The standard deviation of one coordinate under the prior.
        """
        self.scale = scale

    def build_layers(self, context: Context) -> None:
        self.build(context.shapes.latent_dim, context.shapes.code_scale)

    def forward(self, points: Tensor) -> Tensor:
        """Lift (n, h) points to (n, m) features, along which the slices are straight."""
        return points

    def costs(self, prior: Prior, marginals: Sequence[Tensor], directions: Directions, p: float = 2) -> Tensor:
        """The sliced transport costs from a prior to K clouds, once both are lifted.

        Args:
            prior: What the clouds are compared with.
            marginals: K clouds of shape (mₖ, h).
            directions: Draws L directions in the lifted space.
            p: The order, at least 1.

        Returns:
            The (K, L) costs.
        """
        like = marginals[0]
        if type(self) is Slicer:
            axes = directions(prior.dim, device=like.device, dtype=like.dtype)
            return prior.costs(marginals, axes, p)

        # A curved slice of the prior has no known quantiles. One call lifts all clouds by the same random map.
        prior_sample = prior.sample(max(map(len, marginals))).to(like)
        clouds = [prior_sample, *marginals]
        sizes = [len(cloud) for cloud in clouds]
        lifted_prior, *lifted_marginals = self(torch.cat(clouds)).split(sizes)
        axes = directions(lifted_prior.shape[1], device=like.device, dtype=like.dtype)
        return sliced_costs(lifted_prior, lifted_marginals, axes, p)


class RandomFeatures(Slicer):
    """Appends random Fourier features, new at each step. They see ripples that straight slices average out.

    Args:
        features: The number of cosine waves (Rahimi and Recht, 2007).
        frequency: Their typical frequency, in radians for each standard deviation of the prior.
    """

    def __init__(self, features: int = 16, frequency: float = 2.0) -> None:
        super().__init__()
        require(1 <= features <= MAX_FEATURES, f"features must be 1 to {MAX_FEATURES:,}, got {features}")
        require(0 < frequency < math.inf, f"frequency must be positive, got {frequency}")
        self.features = features
        self.frequency = frequency

    def forward(self, points: Tensor) -> Tensor:
        dim = points.shape[1]
        frequencies = points.new_empty(dim, self.features).normal_(0, self.frequency / self.scale / math.sqrt(dim))
        phases = points.new_empty(self.features).uniform_(0, 2 * math.pi)
        waves = torch.addmm(phases, points, frequencies).cos()
        return torch.cat([points, self.scale * waves], 1)


class LearnedSlices(Slicer):
    """Appends the outputs of a small network, which maximizes the loss that the encoder minimizes.

    So it seeks where a group differs from the prior, as in augmented sliced distances (Chen et al., 2022). Its
    outputs are bounded, so it cannot just inflate them.

    Args:
        features: The number of its outputs.
        width: The size of its two hidden layers.
    """

    def __init__(self, features: int = 4, width: int = 32) -> None:
        super().__init__()
        valid = 1 <= features <= MAX_FEATURES and 1 <= width <= MAX_FEATURES
        require(valid, f"features and width must be 1 to {MAX_FEATURES:,}")
        self.features = features
        self.width = width

    def build(self, dim: int, scale: float) -> None:
        super().build(dim, scale)
        self.layers = nn.Sequential(
            nn.Linear(dim, self.width),
            nn.SiLU(),
            nn.Linear(self.width, self.width),
            nn.SiLU(),
            nn.Linear(self.width, self.features),
            nn.Tanh(),
        )

    def forward(self, points: Tensor) -> Tensor:
        # The gradient is reversed once on its way to the layers, and twice on its way to the points.
        inputs = _reverse_gradient(points / self.scale).to(next(self.layers.parameters()))
        features = _reverse_gradient(self.layers(inputs))
        return torch.cat([points, self.scale * features], 1)


def _reverse_gradient(values: Tensor) -> Tensor:
    """The identity, with the negative of its gradient (Ganin and Lempitsky, 2015)."""
    return 2 * values.detach() - values
