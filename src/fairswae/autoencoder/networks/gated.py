"""A gated, mostly dense pair for small images. For a CPU's time, it learns more than the other networks here."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from fairswae.autoencoder.networks.base import CodeLayer, FlattenPixels, Network, Shapes, one_hot, require_sizes

#: The factor on a label's indicator, so that it is heard among the dimensions of a code.
LABEL_GAIN = 3
#: The decoder's dense layers give a feature map whose sides are the image's over this.
REDUCTION = 4


class GatedEncoder(Network):
    """A dense layer on the pixels, then residual blocks with gated linear units (Shazeer, 2020).

    Args:
        width: The size of the dense layers.
        blocks: The number of gated blocks.
    """

    def __init__(self, width: int = 160, blocks: int = 2) -> None:
        super().__init__()
        require_sizes(width=width)
        require_sizes(64, blocks=blocks)
        self.width = width
        self.blocks = blocks

    def build(self, shapes: Shapes) -> None:
        pixels = shapes.channels * shapes.height * shapes.width
        self.layers = nn.Sequential(
            FlattenPixels(),
            *_gated_stack(pixels, self.width, self.blocks),
            CodeLayer(self.width, shapes.latent_dim),
        )

    def forward(self, images: Tensor) -> Tensor:
        return self.layers(images)


class GatedDecoder(Network):
    """Gated blocks as in `GatedEncoder`, then two light convolutions that each double the size.

    The code also shifts each channel as a whole, by a linear map that is not given the label. So what all classes
    share, such as brightness or the weight of a stroke, is learnt once and carries over into a translation.

    Args:
        width: The size of the dense layers.
        blocks: The number of gated blocks.
        channels: The channels at half the image's size. At a quarter there are twice as many.
        conditional: Make it class-conditional: give it the label too. This is not the paper's setting.
    """

    def __init__(self, width: int = 160, blocks: int = 1, channels: int = 12, conditional: bool = False) -> None:
        super().__init__()
        require_sizes(width=width)
        require_sizes(64, blocks=blocks)
        require_sizes(1024, channels=channels)
        self.width = width
        self.blocks = blocks
        self.channels = channels
        self.conditional = conditional

    def build(self, shapes: Shapes) -> None:
        self.shapes = shapes
        self.classes = shapes.classes if self.conditional else 0
        height = math.ceil(shapes.height / REDUCTION)
        width = math.ceil(shapes.width / REDUCTION)
        self.dense = nn.Sequential(
            *_gated_stack(shapes.latent_dim + self.classes, self.width, self.blocks),
            nn.Linear(self.width, height * width * 2 * self.channels),
            nn.SiLU(),
            nn.Unflatten(1, (height, width, 2 * self.channels)),
        )
        self.upsample = nn.ConvTranspose2d(2 * self.channels, self.channels, 4, 2, 1)
        self.to_pixels = nn.Sequential(
            nn.SiLU(),
            nn.Conv2d(self.channels, 4 * shapes.channels, 3, padding=1),
            nn.PixelShuffle(2),
        )
        self.shifts = nn.Linear(shapes.latent_dim, shapes.channels + self.channels, bias=False)

    def forward(self, codes: Tensor, labels: Tensor | None = None) -> Tensor:
        shifts = self.shifts(codes)[:, :, None, None]
        pixel_shifts, feature_shifts = shifts.split([self.shapes.channels, self.channels], 1)
        if labels is not None:
            codes = torch.cat([codes, LABEL_GAIN * one_hot(labels, self.classes, codes.dtype)], 1)
        features = self.upsample(self.dense(codes).permute(0, 3, 1, 2)) + feature_shifts
        logits = self.to_pixels(features) + pixel_shifts
        return logits[..., : self.shapes.height, : self.shapes.width]


class _GatedBlock(nn.Module):
    """x + norm(value(x) · silu(gate(x))). The product lets one feature, such as the class, switch others."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.value = nn.Linear(width, width)
        self.gate = nn.Linear(width, width)
        self.norm = nn.LayerNorm(width)

    def forward(self, features: Tensor) -> Tensor:
        return features + self.norm(self.value(features) * functional.silu(self.gate(features)))


def _gated_stack(inputs: int, width: int, blocks: int) -> list[nn.Module]:
    return [nn.Linear(inputs, width), nn.LayerNorm(width), nn.SiLU(), *(_GatedBlock(width) for _ in range(blocks))]
