"""The swirl: a fixed map of the codes that winds wedges into spirals, and leaves any round distribution as it is."""

import math

import torch
from torch import Tensor

from fairswae._support.errors import require, warn
from fairswae._support.precision import at_least_float32
from fairswae.autoencoder.domain import Domain
from fairswae.parts import Context
from fairswae.sliced.maps import InvertibleMap
from fairswae.sliced.priors import Prior, SymmetricPrior

#: Beyond this, the rounding of a code's radius begins to move its angle.
MAX_TURNS = 100


class Swirl(InvertibleMap):
    """Rotates each code about the origin, in its first two coordinates, by an angle that grows with its radius there.

    Args:
        turns: Whole turns for each unit of radius.

    >>> Swirl(1.0)(torch.tensor([[0.25, 0.0]])).round(decimals=4).abs()
    tensor([[0.0000, 0.2500]])
    """

    preserves_prior = True

    def __init__(self, turns: float) -> None:
        super().__init__()
        self.turns = turns

    @classmethod
    def for_prior(cls, turns: float, prior: Prior) -> "Swirl | None":
        """Make the part that the argument `swirl` stands for.

        Args:
            turns: Its value.
            prior: The model's.

        Returns:
            The swirl, or None if it has no turns or would change this prior.
        """
        require(0 <= turns <= MAX_TURNS, f"swirl must be 0 to {MAX_TURNS} turns, got {turns}")
        if not turns:
            return None
        if not (isinstance(prior, SymmetricPrior) and prior.dim >= 2):
            warn("swirl is not applied, since it needs a round prior of two or more dimensions. Set it to 0")
            return None
        return cls(turns)

    def link_parts(self, context: Context) -> None:
        context.get(Domain).require_pictures("a swirl is for images. Set it to 0")

    def forward(self, codes: Tensor) -> Tensor:
        return _rotated(codes, self.turns)

    def inverse(self, codes: Tensor) -> Tensor:
        return _rotated(codes, -self.turns)


def _rotated(points: Tensor, turns: float) -> Tensor:
    if points.shape[1] > 2:
        return torch.cat([_rotated(points[:, :2], turns), points[:, 2:]], 1)
    plane = at_least_float32(points)
    signs = torch.arange(-1, 2, 2, device=points.device)
    radii = torch.linalg.vector_norm(plane, dim=1, keepdim=True)
    angles = radii * (2 * math.pi * turns) * signs
    return torch.addcmul(plane * angles.cos(), plane.flip(1), angles.sin()).to(points.dtype)
