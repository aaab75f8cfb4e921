"""The swirl: a fixed map of the codes that winds wedges into spirals, and leaves any round distribution as it is."""

import math

import torch
from torch import Tensor

from fairswae._support.errors import require, warn
from fairswae._support.precision import at_least_float32
from fairswae.sliced.priors import Prior, SymmetricPrior

#: Beyond this, the rounding of a code's radius begins to move its angle.
MAX_TURNS = 100


def swirled(points: Tensor, turns: float) -> Tensor:
    """Turn each point about the origin, in its first two coordinates, by `turns` times its radius there.

    Negative turns undo it.

    >>> swirled(torch.tensor([[0.25, 0.0]]), 1.0).round(decimals=4).abs()
    tensor([[0.0000, 0.2500]])
    """
    if not turns:
        return points
    if points.shape[1] > 2:
        return torch.cat([swirled(points[:, :2], turns), points[:, 2:]], 1)
    plane, signs = at_least_float32(points), torch.arange(-1, 2, 2, device=points.device)
    angles = torch.linalg.vector_norm(plane, dim=1, keepdim=True) * (2 * math.pi * turns) * signs
    return torch.addcmul(plane * angles.cos(), plane.flip(1), angles.sin()).to(points.dtype)


def usable_turns(turns: float, prior: Prior) -> float:
    """The turns, or none where they would change the prior."""
    require(0 <= turns <= MAX_TURNS, f"swirl must be 0 to {MAX_TURNS} turns, got {turns}")
    if turns and not (isinstance(prior, SymmetricPrior) and prior.dim >= 2):
        warn("swirl is not applied, since it needs a round prior of two or more dimensions. Set it to 0")
        return 0.0
    return turns
