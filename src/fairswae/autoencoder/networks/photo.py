"""A light encoder and a modulated decoder for photographs of any size. Neither has BatchNorm."""

import math
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from fairswae._support.errors import require
from fairswae.autoencoder.networks.base import (
    CodeLayer,
    FlattenPixels,
    Network,
    Shapes,
    UpsampleConv,
    enlarged,
    require_sizes,
)

SMALLEST_MAP = 4
#: The size of the vector, made from a code and its label, that modulates every stage of the decoder.
STYLE = 256
MAX_BLOCKS = 64


def _plan(shapes: Shapes) -> tuple[int, int, int]:
    """How often the image is halved, and its height and width after that."""
    halvings = max(round(math.log2(max(shapes.height, shapes.width) / SMALLEST_MAP)), 1)
    return halvings, math.ceil(shapes.height / 2**halvings), math.ceil(shapes.width / 2**halvings)


def _halvings_to(max_size: int | None, shapes: Shapes) -> int:
    """How often the image is halved to bring its longer side near to `max_size`."""
    if max_size is None:
        return 0
    return max(round(math.log2(max(shapes.height, shapes.width) / max_size)), 0)


def _check(width: int, blocks: int, max_size: int | None) -> None:
    require_sizes(1024, width=width)
    require(max_size is None or max_size >= 2 * SMALLEST_MAP, f"max_size must be 8 or more, got {max_size}")
    require(0 <= blocks <= MAX_BLOCKS, f"blocks must be 0 to {MAX_BLOCKS}, got {blocks}")


def _channels(count: float) -> int:
    """The nearest number of channels that four groups divide."""
    return 4 * max(round(count / 4), 1)


class PhotoEncoder(Network):
    """Strided convolutions down to about 4 × 4. It costs a sixth of the decoder, so it can see many more images.

    Args:
        width: The channels at the largest size. They double twice on the way down.
        blocks: Further residual convolutions at each size.
        max_size: Larger images are first halved until they are about this large.
    """

    code_scale: Tensor
    # For pickles of releases up to 0.3.
    max_size: int | None = None
    pooling = 1

    def __init__(self, width: int = 24, blocks: int = 0, max_size: int | None = None) -> None:
        super().__init__()
        _check(width, blocks, max_size)
        self.width = width
        self.blocks = blocks
        self.max_size = max_size

    def build(self, shapes: Shapes) -> None:
        halvings, height, width = _plan(shapes)
        self.register_buffer("code_scale", torch.tensor(shapes.code_scale))
        self.padding = (0, width * 2**halvings - shapes.width, 0, height * 2**halvings - shapes.height)
        pooled_halvings = _halvings_to(self.max_size, shapes)
        self.pooling = 2**pooled_halvings
        stages = reversed(range(halvings - pooled_halvings))
        counts = [_channels(4 * self.width / min(2**stage, 4)) for stage in stages]
        layers: list[nn.Module] = [nn.Conv2d(shapes.channels, counts[0], 4, 2, 1), nn.SiLU()]
        for inputs, outputs in pairwise(counts):
            layers += [nn.Conv2d(inputs, outputs, 4, 2, 1), nn.GroupNorm(4, outputs), nn.SiLU()]
            layers += [_Refinement(outputs) for _ in range(self.blocks)]
        layers += [FlattenPixels(), CodeLayer(counts[-1] * height * width, shapes.latent_dim)]
        self.layers = nn.Sequential(*layers)

    def forward(self, images: Tensor) -> Tensor:
        inputs = functional.pad(2 * images - 1, self.padding)
        if self.pooling > 1:
            inputs = functional.avg_pool2d(inputs, self.pooling)
        return self.layers(inputs) * self.code_scale


class PhotoDecoder(Network):
    """Upsamples a feature map of about 4 × 4 to the image, under adaptive group normalization.

    At each size, the code sets every channel's gain and offset.

    Args:
        width: The channels at the largest size. The smallest has eight times as many.
        blocks: Residual convolutions at each size but the largest.
        conditional: Make it class-conditional: give it the label too. This is not the paper's setting.
        smooth: Upsample by repeating pixels before each convolution, which leaves no checkerboard artifacts.
        max_size: Beyond about this size, the image is doubled by light stages that only add fine detail.
    """

    code_scale: Tensor
    # For pickles of releases up to 0.3.
    smooth = False
    max_size: int | None = None

    def __init__(
        self,
        width: int = 16,
        blocks: int = 1,
        conditional: bool = False,
        smooth: bool = False,
        max_size: int | None = None,
    ) -> None:
        super().__init__()
        _check(width, blocks, max_size)
        self.width = width
        self.blocks = blocks
        self.conditional = conditional
        self.smooth = smooth
        self.max_size = max_size

    def build(self, shapes: Shapes) -> None:
        halvings, height, width = _plan(shapes)
        light_stages = _halvings_to(self.max_size, shapes)
        halvings -= light_stages
        self.register_buffer("code_scale", torch.tensor(shapes.code_scale))
        shares = [8, *(max(10 / 2**stage, 1.5) for stage in range(1, halvings)), 1]
        counts = [_channels(self.width * share) for share in shares]
        self.shapes = shapes
        self.smallest = (height, width, counts[0])

        self.style = nn.Linear(shapes.latent_dim, STYLE)
        if self.conditional:
            self.labels = nn.Parameter(0.4 * torch.randn(shapes.classes, STYLE))
        self.start = nn.Linear(STYLE + shapes.latent_dim, math.prod(self.smallest))
        self.stages = nn.ModuleList()
        for stage, (inputs, outputs) in enumerate(pairwise(counts), 1):
            blocks = self.blocks if stage < halvings else 0
            self.stages.append(_Doubling(inputs, outputs, blocks, self.smooth))
        self.finish = nn.Conv2d(counts[-1], shapes.channels, 3, padding=1)
        self.details = nn.ModuleList()
        detail_counts = [counts[-1]] + [_channels(self.width / 2)] * light_stages
        for inputs, outputs in pairwise(detail_counts):
            self.details.append(_Detail(inputs, outputs, shapes.channels))

    def forward(self, codes: Tensor, labels: Tensor | None = None) -> Tensor:
        codes = codes / self.code_scale
        style = self.style(codes)
        if labels is not None:
            style = style + self.labels[labels]
        style = functional.silu(style)

        features = functional.silu(self.start(torch.cat([style, codes], 1)))
        features = features.unflatten(1, self.smallest).permute(0, 3, 1, 2)
        for stage in self.stages:
            features = stage(features, style)
        logits = self.finish(features)
        for detail in getattr(self, "details", ()):  # pickles of releases up to 0.3 have none
            features, logits = detail(features, logits)
        return logits[..., : self.shapes.height, : self.shapes.width]


class _Doubling(nn.Module):
    def __init__(self, inputs: int, outputs: int, blocks: int, smooth: bool) -> None:
        super().__init__()
        self.double_size = UpsampleConv(inputs, outputs) if smooth else nn.ConvTranspose2d(inputs, outputs, 4, 2, 1)
        self.norm = nn.GroupNorm(4, outputs, affine=False)
        self.modulation = nn.Linear(STYLE, 2 * outputs)
        for parameter in self.modulation.parameters():
            nn.init.zeros_(parameter)
        self.refine = nn.Sequential(*(_Refinement(outputs) for _ in range(blocks)))

    def forward(self, features: Tensor, style: Tensor) -> Tensor:
        gain, offset = self.modulation(style)[..., None, None].chunk(2, 1)
        features = self.norm(self.double_size(features))
        features = functional.silu(features * (1 + gain) + offset)
        return self.refine(features)


class _Detail(nn.Module):
    """Doubles the size of the features and of the image, and adds to the image what the features sharpen."""

    def __init__(self, inputs: int, outputs: int, image_channels: int) -> None:
        super().__init__()
        self.narrow = nn.Conv2d(inputs, outputs, 3, padding=1)
        self.finish = nn.Conv2d(outputs, image_channels, 3, padding=1)

    def forward(self, features: Tensor, logits: Tensor) -> tuple[Tensor, Tensor]:
        features = functional.silu(enlarged(self.narrow(features), 2))
        return features, enlarged(logits, 2) + self.finish(features)


class _Refinement(nn.Conv2d):
    def __init__(self, channels: int) -> None:
        super().__init__(channels, channels, 3, padding=1)

    def forward(self, features: Tensor) -> Tensor:
        return features + functional.silu(super().forward(features))
