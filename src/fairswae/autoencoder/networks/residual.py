"""A residual convolutional pair for images of any size.

It has no BatchNorm, so an image's code does not depend on its batch or on the number of devices.
"""

import math
from itertools import pairwise

import torch
from torch import Tensor, nn

from fairswae.autoencoder.networks.base import (
    CodeLayer,
    FlattenPixels,
    Network,
    Shapes,
    UpsampleConv,
    one_hot,
    require_sizes,
)

SMALLEST_MAP = 4
MAX_GROWTH = 8


class _Residual(Network):
    code_scale: Tensor

    def __init__(self, width: int = 32, blocks: int = 1) -> None:
        super().__init__()
        require_sizes(1024, width=width)
        require_sizes(64, blocks=blocks)
        self.width = width
        self.blocks = blocks

    def _plan(self, shapes: Shapes) -> tuple[list[int], int, int]:
        """The channels after each halving, and the height and width after the last."""
        # A coordinate of the unit ball is tiny in high dimensions. The layers work at unit scale.
        self.register_buffer("code_scale", torch.tensor(shapes.code_scale))
        halvings = max(math.ceil(math.log2(max(shapes.height, shapes.width) / SMALLEST_MAP)), 1)
        channels = [self.width * min(2**stage, MAX_GROWTH) for stage in range(halvings)]
        return channels, math.ceil(shapes.height / 2**halvings), math.ceil(shapes.width / 2**halvings)

    def _stage(self, channels: int) -> list[nn.Module]:
        return [_Block(channels) for _ in range(self.blocks)]


class ResidualEncoder(_Residual):
    """Halves the image until it is at most 4 × 4, with residual blocks at each size.

    Args:
        width: The channels at the largest size. They double with each halving, up to 8 times this.
        blocks: Residual blocks at each size.
    """

    def build(self, shapes: Shapes) -> None:
        channels, height, width = self._plan(shapes)
        layers: list[nn.Module] = []
        for inputs, outputs in pairwise([shapes.channels, *channels]):
            layers += [nn.Conv2d(inputs, outputs, 3, stride=2, padding=1), *self._stage(outputs)]
        code = CodeLayer(channels[-1] * height * width, shapes.latent_dim)
        self.layers = nn.Sequential(*layers, FlattenPixels(), code)

    def forward(self, images: Tensor) -> Tensor:
        inputs = 4 * (images - 0.5)  # photos' pixels spread by about 1/4
        return self.layers(inputs) * self.code_scale


class ResidualDecoder(_Residual):
    """The mirror image of `ResidualEncoder`.

    Args:
        width: The channels at the largest size.
        blocks: Residual blocks at each size.
        conditional: Make it class-conditional: give it the label too. This is not the paper's setting.
    """

    def __init__(self, width: int = 32, blocks: int = 1, conditional: bool = False) -> None:
        super().__init__(width, blocks)
        self.conditional = conditional

    def build(self, shapes: Shapes) -> None:
        self.shapes = shapes
        self.classes = shapes.classes if self.conditional else 0
        channels, height, width = self._plan(shapes)
        self.expand = nn.Linear(shapes.latent_dim + self.classes, height * width * channels[-1])
        self.smallest = (height, width, channels[-1])
        layers: list[nn.Module] = []
        for inputs, outputs in pairwise([*reversed(channels), shapes.channels]):
            layers += [*self._stage(inputs), UpsampleConv(inputs, outputs)]
        self.layers = nn.Sequential(*layers)

    def forward(self, codes: Tensor, labels: Tensor | None = None) -> Tensor:
        inputs = codes / self.code_scale
        if labels is not None:
            inputs = torch.cat([inputs, one_hot(labels, self.classes, inputs.dtype)], 1)
        features = self.expand(inputs).unflatten(1, self.smallest).permute(0, 3, 1, 2)
        return self.layers(features)[..., : self.shapes.height, : self.shapes.width]


class _Block(nn.Module):
    """x + conv(act(conv(act(x)))). It starts as the identity, which keeps it stable without normalization."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        first = nn.Conv2d(channels, channels, 3, padding=1)
        last = nn.Conv2d(channels, channels, 3, padding=1)
        for parameter in last.parameters():
            nn.init.zeros_(parameter)
        self.layers = nn.Sequential(nn.LeakyReLU(0.2), first, nn.LeakyReLU(0.2, inplace=True), last)

    def forward(self, features: Tensor) -> Tensor:
        return features + self.layers(features)
