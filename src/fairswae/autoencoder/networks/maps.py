"""Fully convolutional networks, whose latent code is a map: one vector for each 8 × 8 pixels.

No layer takes statistics over an image, so the networks train on crops and run at any size.
"""

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from fairswae._support.errors import require
from fairswae._support.precision import no_autocast
from fairswae.autoencoder.networks.base import Network, Shapes, enlarged, require_sizes, top_left

#: The side, in pixels, of the square that one place of a code stands for.
STRIDE = 8
MAX_BLOCKS = 64
#: The factor on a class's gains and offsets, which lets them learn faster than the weights.
MODULATION_RATE = 4.0


class MapEncoder(Network):
    """(N, C, H, W) images → (N, h, ⌈H / 8⌉, ⌈W / 8⌉) codes, where h is the prior's `dim`.

    Args:
        width: The channels at half the image's size. There are four times as many at an eighth.
    """

    code_stride = STRIDE
    code_scale: Tensor

    def __init__(self, width: int = 24) -> None:
        super().__init__()
        require_sizes(1024, width=width)
        self.width = width

    def build(self, shapes: Shapes) -> None:
        self.register_buffer("code_scale", torch.tensor(shapes.code_scale))
        widths = [shapes.channels, self.width, 2 * self.width, 4 * self.width]
        self.layers = nn.Sequential()
        for inputs, outputs in pairwise(widths):
            self.layers.extend([nn.Conv2d(inputs, outputs, 4, 2, 1), nn.SiLU()])
        self.context = nn.Conv2d(widths[-1], widths[-1], 3, padding=1)
        self.finish = nn.Conv2d(widths[-1], shapes.latent_dim, 1)
        self.colours = nn.Conv2d(shapes.channels, shapes.latent_dim, STRIDE, STRIDE)

    def forward(self, images: Tensor) -> Tensor:
        inputs = _padded_to_whole_places(4 * images - 2)
        features = self.layers(inputs)
        features = features + functional.silu(self.context(features))
        with no_autocast(images.device):  # codes of three digits would tie
            dtype = self.finish.weight.dtype
            return (self.finish(features.to(dtype)) + self.colours(inputs.to(dtype))) * self.code_scale


class MapDecoder(Network):
    """(N, h, H′, W′) codes, and (N,) labels → (N, C, 8 H′, 8 W′) logits.

    Most of the work is done at the code's size and at half of it, where a place sees about 150 pixels. The class sets
    the gain and the offset of every channel there, and on the way up.

    Args:
        width: The channels at the image's size. There are eight times as many at the code's.
        blocks: Residual blocks at half the code's size.
        conditional: Make it class-conditional, which translation needs.
    """

    code_scale: Tensor

    def __init__(self, width: int = 12, blocks: int = 3, conditional: bool = True) -> None:
        super().__init__()
        require_sizes(1024, width=width)
        require(0 <= blocks <= MAX_BLOCKS, f"blocks must be 0 to {MAX_BLOCKS}, got {blocks}")
        self.width = width
        self.blocks = blocks
        self.conditional = conditional

    def build(self, shapes: Shapes) -> None:
        self.register_buffer("code_scale", torch.tensor(shapes.code_scale))
        classes = shapes.classes if self.conditional else 1
        wide = 8 * self.width
        coarse = 12 * self.width
        self.start = nn.Conv2d(shapes.latent_dim, wide, 3, padding=1)
        self.down = nn.Conv2d(wide, coarse, 3, 2, 1)
        self.coarse_blocks = nn.ModuleList(_Block(coarse, classes) for _ in range(self.blocks))
        self.up = nn.Conv2d(coarse, wide, 1)
        self.code_blocks = nn.ModuleList(_Block(wide, classes) for _ in range(2))
        self.colours = nn.Conv2d(wide, shapes.channels, 1)
        widths = [wide, 4 * self.width, 2 * self.width, self.width]
        self.stages = nn.ModuleList(_Doubling(inputs, outputs, classes) for inputs, outputs in pairwise(widths))
        self.finish = nn.Conv2d(self.width, shapes.channels, 3, padding=1)

    def forward(self, codes: Tensor, labels: Tensor | None = None) -> Tensor:
        if labels is None:
            labels = codes.new_zeros(codes.shape[0], dtype=torch.long)
        features = self.start(codes / self.code_scale)

        coarse = self.down(functional.silu(features))
        for block in self.coarse_blocks:
            coarse = block(coarse, labels)
        height, width = features.shape[2:]
        features = features + top_left(enlarged(self.up(coarse), 2), height, width)
        for block in self.code_blocks:
            features = block(features, labels)

        colours = enlarged(self.colours(features), STRIDE)
        for stage in self.stages:
            features = stage(features, labels)
        return self.finish(features) + colours


class _Modulation(nn.Module):
    """Each class's gains and offsets. By the name `labels`, fine-tuning knows that they have a row for each class."""

    def __init__(self, channels: int, classes: int) -> None:
        super().__init__()
        self.labels = nn.Parameter(0.05 * torch.randn(classes, 2 * channels, 1, 1))

    def forward(self, features: Tensor, labels: Tensor) -> Tensor:
        gain, offset = (MODULATION_RATE * self.labels.index_select(0, labels)).to(features.dtype).chunk(2, 1)
        return functional.silu(torch.addcmul(offset, features, 1 + gain))


class _Block(nn.Module):
    """A residual convolution, whose input is normalized at each place and then modulated by the class."""

    def __init__(self, channels: int, classes: int) -> None:
        super().__init__()
        self.modulation = _Modulation(channels, classes)
        self.convolution = nn.Conv2d(channels, channels, 3, padding=1)

    def forward(self, features: Tensor, labels: Tensor) -> Tensor:
        normalized = features * (features.square().mean(1, keepdim=True) + 1e-4).rsqrt()
        return features + self.convolution(self.modulation(normalized, labels))


class _Doubling(nn.Module):
    """Doubles the size between two convolutions, and is modulated by the class."""

    def __init__(self, inputs: int, outputs: int, classes: int) -> None:
        super().__init__()
        self.narrow = nn.Conv2d(inputs, outputs, 3, padding=1)
        self.convolution = nn.Conv2d(outputs, outputs, 3, padding=1)
        self.modulation = _Modulation(outputs, classes)

    def forward(self, features: Tensor, labels: Tensor) -> Tensor:
        features = functional.silu(enlarged(self.narrow(features), 2))
        return self.modulation(self.convolution(features), labels)


def _padded_to_whole_places(images: Tensor) -> Tensor:
    height, width = images.shape[2:]
    below = (height + STRIDE - 1) // STRIDE * STRIDE - height
    right = (width + STRIDE - 1) // STRIDE * STRIDE - width
    return functional.pad(images, (0, right, 0, below), mode="replicate")
