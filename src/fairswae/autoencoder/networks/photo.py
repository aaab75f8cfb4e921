"""A light encoder and a modulated decoder for photographs of any size. Neither has BatchNorm."""

import math
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from fairswae.autoencoder.networks.base import CodeLayer, FlattenPixels, Network, Shapes, require_sizes

SMALLEST_MAP = 4
STYLE = 256


def _plan(shapes: Shapes) -> tuple[int, int, int]:
    """How often the image is halved, and its height and width after that."""
    halvings = max(round(math.log2(max(shapes.height, shapes.width) / SMALLEST_MAP)), 1)
    return halvings, math.ceil(shapes.height / 2**halvings), math.ceil(shapes.width / 2**halvings)


def _channels(count: float) -> int:
    return 4 * max(round(count / 4), 1)  # for four groups


class PhotoEncoder(Network):
    """Strided convolutions down to about 4 × 4. It costs a sixth of the decoder, so it can see many more images.

    Args:
        width: The channels at the smallest size. Each larger size has half as many, down to a quarter.
    """

    code_scale: Tensor

    def __init__(self, width: int = 96) -> None:
        super().__init__()
        require_sizes(4096, width=width)
        self.width = width

    def build(self, shapes: Shapes) -> None:
        halvings, height, width = _plan(shapes)
        self.register_buffer("code_scale", torch.tensor(shapes.code_scale))
        self.padding = (0, width * 2**halvings - shapes.width, 0, height * 2**halvings - shapes.height)
        counts = [_channels(self.width / min(2**stage, 4)) for stage in reversed(range(halvings))]
        layers: list[nn.Module] = [nn.Conv2d(shapes.channels, counts[0], 4, 2, 1), nn.SiLU()]
        for inputs, outputs in pairwise(counts):
            layers += [nn.Conv2d(inputs, outputs, 4, 2, 1), nn.GroupNorm(4, outputs), nn.SiLU()]
        self.layers = nn.Sequential(*layers, FlattenPixels(), CodeLayer(counts[-1] * height * width, shapes.latent_dim))

    def forward(self, images: Tensor) -> Tensor:
        return self.layers(functional.pad(2 * images - 1, self.padding)) * self.code_scale


class PhotoDecoder(Network):
    """Doubles a map of about 4 × 4 up to the image. At each size, the code sets every channel's gain and offset.

    Args:
        width: The channels at the smallest size. They fall to an eighth of that at the largest.
        conditional: Give the decoder the label too. This is not the paper's setting.
    """

    code_scale: Tensor

    def __init__(self, width: int = 128, conditional: bool = False) -> None:
        super().__init__()
        require_sizes(4096, width=width)
        self.width, self.conditional = width, conditional

    def build(self, shapes: Shapes) -> None:
        halvings, height, width = _plan(shapes)
        self.register_buffer("code_scale", torch.tensor(shapes.code_scale))
        shares = [1, *(max(1.25 / 2**stage, 0.2) for stage in range(1, halvings)), 1 / 8]
        counts = [_channels(self.width * share) for share in shares]
        self.shapes, self.smallest = shapes, (height, width, counts[0])
        self.style = nn.Linear(shapes.latent_dim, STYLE)
        if self.conditional:
            self.labels = nn.Parameter(0.4 * torch.randn(shapes.classes, STYLE))
        self.start = nn.Linear(STYLE + shapes.latent_dim, math.prod(self.smallest))
        self.stages = nn.ModuleList(
            _Doubling(a, b, stage < halvings) for stage, (a, b) in enumerate(pairwise(counts), 1)
        )
        self.finish = nn.Conv2d(counts[-1], shapes.channels, 3, padding=1)

    def forward(self, codes: Tensor, labels: Tensor | None = None) -> Tensor:
        codes = codes / self.code_scale
        style = functional.silu(self.style(codes) if labels is None else self.style(codes) + self.labels[labels])
        features = (
            functional.silu(self.start(torch.cat([style, codes], 1))).unflatten(1, self.smallest).permute(0, 3, 1, 2)
        )
        for stage in self.stages:
            features = stage(features, style)
        return self.finish(features)[..., : self.shapes.height, : self.shapes.width]


class _Doubling(nn.Module):
    def __init__(self, inputs: int, outputs: int, residual: bool) -> None:
        super().__init__()
        self.double_size, self.norm = (
            nn.ConvTranspose2d(inputs, outputs, 4, 2, 1),
            nn.GroupNorm(4, outputs, affine=False),
        )
        self.modulation = nn.Linear(STYLE, 2 * outputs)
        for parameter in self.modulation.parameters():
            nn.init.zeros_(parameter)
        self.refine = nn.Conv2d(outputs, outputs, 3, padding=1) if residual else None

    def forward(self, features: Tensor, style: Tensor) -> Tensor:
        gain, offset = self.modulation(style)[..., None, None].chunk(2, 1)
        features = functional.silu(self.norm(self.double_size(features)) * (1 + gain) + offset)
        return features if self.refine is None else features + functional.silu(self.refine(features))
