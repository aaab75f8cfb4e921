"""Slices that are aimed at each class's mean.

In h dimensions a random direction sees 1/h of a class's squared offset, which a few codes drown in their own noise.
The direction in which the class has lately been lying sees all of it.
"""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import normalize

from fairswae._support.errors import require
from fairswae.parts import Context, Part
from fairswae.sliced.priors import Prior

#: The share of a class's running offset that outlasts one step.
MOMENTUM = 0.97
#: The least share that outlasts the wait for the class's next batch.
MIN_MOMENTUM = 0.5


class Aims(Part):
    """An exponential moving average of each class's offset from the others, and the costs along it.

    Args:
        weight: The factor on those costs.

    Attributes:
        offsets: (classes, h) running sums. Labels that are equal modulo `classes` share a row.
    """

    auxiliary = True
    offsets: Tensor

    def __init__(self, weight: float) -> None:
        super().__init__()
        require(0 <= weight < math.inf, f"aim must be zero or more, got {weight}")
        self.weight = weight
        self.register_buffer("offsets", torch.zeros(0, 0))

    def build(self, classes: int, dim: int) -> None:
        """Start the offsets at zero.

        Args:
            classes: The number of offsets.
            dim: h, the size of a code.
        """
        self.offsets = self.offsets.new_zeros(classes, dim)

    def build_layers(self, context: Context) -> None:
        self.build(context.shapes.classes, context.shapes.latent_dim)

    def forward(self, prior: Prior, clouds: Sequence[Tensor], labels: Tensor, p: float) -> Tensor:
        """Measure each class along its direction, and in training then update the direction.

        So the directions come from earlier batches alone, and do not fit this one's noise.

        Args:
            prior: What the classes are compared with.
            clouds: The (mₖ, h) codes of each of the K classes in the batch.
            labels: (K,) indices of those classes.
            p: The order of the costs.

        Returns:
            The (K,) weighted costs. A class that is seen for the first time costs nothing.
        """
        rows = labels % len(self.offsets)
        offsets = self.offsets[rows].to(clouds[0].dtype)
        costs = prior.costs(clouds, normalize(offsets, dim=1), p).diagonal()
        costs = costs * offsets.any(1)
        if self.training:
            means = torch.stack([cloud.detach().mean(0) for cloud in clouds])
            self._update(means, offsets, rows)
        return self.weight * costs

    def _update(self, means: Tensor, offsets: Tensor, rows: Tensor) -> None:
        classes_seen = self.offsets.any(1).sum()
        steps_between_batches = (classes_seen / len(rows)).clamp_min(1)
        decay = 1 - (MOMENTUM**steps_between_batches).clamp_min(MIN_MOMENTUM)
        batch_offsets = (means - means.mean(0)).nan_to_num(0, 0, 0)  # a gradient scaler skips a step that overflows
        change = batch_offsets - decay * offsets
        self.offsets.index_add_(0, rows, change.to(self.offsets.dtype))

    def _load_from_state_dict(self, state_dict: dict[str, Tensor], prefix: str, *rest: Any) -> None:
        """Take the sizes from the saved state, if no batch has given them yet."""
        if not len(self.offsets) and f"{prefix}offsets" in state_dict:
            self.build(*state_dict[f"{prefix}offsets"].shape)
        super()._load_from_state_dict(state_dict, prefix, *rest)
