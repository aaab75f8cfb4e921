"""Noise on the latent codes: the stage between the encoder's outputs and a code."""

from typing import NamedTuple

import torch
from torch import Tensor

from fairswae._support.errors import require
from fairswae._support.ranks import local_rows
from fairswae.parts import Context, Part


class Posterior(NamedTuple):
    """The Gaussian distribution of each input's latent code."""

    #: (N, h) means.
    mean: Tensor
    #: Standard deviations that broadcast to (N, h), or None if a code is its mean.
    std: Tensor | float | None = None

    def sample(self, total: int | None = None, generator: torch.Generator | None = None) -> Tensor:
        """Draw codes, with gradients for the mean and the standard deviation.

        Args:
            total: The size of the whole batch, if these rows are one rank's share of it. Noise is then drawn for
                all of it, so that the result does not depend on the number of ranks.
            generator: A generator on the CPU to draw from, in place of torch's global one.

        Returns:
            (N, h) codes.
        """
        if self.std is None:
            return self.mean
        if generator is not None:
            noise = torch.randn(self.mean.shape, generator=generator).to(self.mean)
        elif total is None:
            noise = torch.randn_like(self.mean)
        else:
            noise = self.mean.new_empty(total, *self.mean.shape[1:]).normal_()[local_rows(total)]
        return self.mean + self.std * noise

    def cpu(self) -> "Posterior":
        """The same distribution, on the CPU."""
        std = self.std.cpu() if isinstance(self.std, Tensor) else self.std
        return Posterior(self.mean.cpu(), std)


class Noise(Part):
    """Base of the kinds of noise. A subclass defines `forward`. A model has one at most.

    Attributes:
        outputs_per_dim: How many numbers the encoder must give for each dimension of a code.
    """

    outputs_per_dim: int = 1
    takes_maps = False

    def forward(self, outputs: Tensor) -> Posterior:
        """Turn the encoder's (N, outputs_per_dim · h) outputs into the distribution of N codes."""
        raise NotImplementedError

    def noiseless(self, outputs: Tensor) -> Tensor:
        """Turn the encoder's outputs into the (N, h) codes that `translate` decodes, with all their detail."""
        return self(outputs).mean


class FixedNoise(Noise):
    """Mixes each code with Gaussian noise of the prior's scale: √(1 − σ²) · output + σ · noise.

    Args:
        sigma: σ, from 0 to below 1.
    """

    def __init__(self, sigma: float) -> None:
        super().__init__()
        require(0 <= sigma < 1, f"code_noise must be from 0 to below 1, got {sigma}")
        self.sigma = sigma

    @property
    def level(self) -> float | Tensor:
        """The σ that is in use."""
        return self.sigma

    def link_parts(self, context: Context) -> None:
        self.code_scale = context.shapes.code_scale

    def forward(self, outputs: Tensor) -> Posterior:
        return Posterior(self.noiseless(outputs), self.level * self.code_scale)

    def noiseless(self, outputs: Tensor) -> Tensor:
        return (1 - self.level**2) ** 0.5 * outputs
