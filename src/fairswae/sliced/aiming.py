"""Slices that are aimed at each class.

In h dimensions a random direction sees 1/h of a class's squared offset, which a few codes drown in their own noise.
The direction in which the class has lately been lying sees all of it.
"""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import normalize

from fairswae._support.errors import require
from fairswae.sliced.priors import Prior

#: The share of a class's direction that outlasts a step, and the least that outlasts the wait for its next batch.
MEMORY, LEAST_MEMORY = 0.97, 0.5


class Aims(nn.Module):
    """Each class's running offset from the others. Labels that are equal modulo `classes` share one."""

    offsets: Tensor

    def __init__(self, weight: float) -> None:
        super().__init__()
        require(0 <= weight < math.inf, f"aim must be zero or more, got {weight}")
        self.weight = weight
        self.register_buffer("offsets", torch.zeros(0, 0))

    def build(self, classes: int, dim: int) -> None:
        self.offsets = self.offsets.new_zeros(classes, dim)

    def forward(self, prior: Prior, clouds: Sequence[Tensor], labels: Tensor, p: float) -> Tensor:
        """The (K,) weighted costs of K classes' clouds, each along its own direction. A new class costs nothing.

        The directions come from earlier batches alone, so that they do not fit this one's noise.
        """
        places = labels % len(self.offsets)
        offsets = self.offsets[places].to(clouds[0].dtype)
        costs = prior.costs(clouds, normalize(offsets, dim=1), p).diagonal() * offsets.any(1)
        if self.training:
            self._follow(torch.stack([cloud.detach().mean(0) for cloud in clouds]), offsets, places)
        return self.weight * costs

    def _follow(self, means: Tensor, offsets: Tensor, places: Tensor) -> None:
        waited = (self.offsets.any(1).sum() / len(places)).clamp_min(1)  # steps between a class's batches
        forgotten = 1 - (MEMORY**waited).clamp_min(LEAST_MEMORY)
        change = (means - means.mean(0)).nan_to_num(0, 0, 0) - forgotten * offsets  # a scaler skips such a step
        self.offsets.index_add_(0, places, change.to(self.offsets.dtype))

    def _load_from_state_dict(self, state_dict: dict[str, Tensor], prefix: str, *rest: Any) -> None:
        if not len(self.offsets) and f"{prefix}offsets" in state_dict:
            self.build(*state_dict[f"{prefix}offsets"].shape)
        super()._load_from_state_dict(state_dict, prefix, *rest)
