"""The MNIST network of the paper's appendix, with the same parameters and outputs but less work."""

from itertools import pairwise

import torch
from torch import Tensor, nn

from fairswae._support.errors import require
from fairswae.autoencoder.networks.base import CodeLayer, Network, Shapes, UpsampleConv, one_hot


class PaperEncoder(Network):
    """Six convolutions with average pooling, and two dense layers. For 28 × 28 images."""

    def build(self, shapes: Shapes) -> None:
        _require_digit_size(shapes)
        self.layers = nn.Sequential(
            *_convolutions(shapes.channels, 16, 16),
            nn.AvgPool2d(2),
            *_convolutions(16, 32, 32),
            nn.AvgPool2d(2),
            *_convolutions(32, 64, 64),
            nn.AvgPool2d(2, padding=1),
            nn.Flatten(),
            nn.Linear(1024, 128),
            nn.ReLU(inplace=True),
            CodeLayer(128, shapes.latent_dim),
        )

    def forward(self, images: Tensor) -> Tensor:
        return self.layers(images)


class PaperDecoder(Network):
    """Two dense layers, then seven convolutions with three doublings. For 28 × 28 images.

    Args:
        conditional: Make it class-conditional: give it the label too. This is not the paper's setting.
    """

    def __init__(self, conditional: bool = False) -> None:
        super().__init__()
        self.conditional = conditional

    def build(self, shapes: Shapes) -> None:
        _require_digit_size(shapes)
        self.classes = shapes.classes if self.conditional else 0
        self.layers = nn.Sequential(
            nn.Linear(shapes.latent_dim + self.classes, 128),
            nn.Linear(128, 1024),
            nn.ReLU(inplace=True),
            nn.Unflatten(1, (64, 4, 4)),
            *_doubling(64, 64, padding=1),
            *_doubling(64, 64, padding=0),
            *_doubling(64, 32, padding=1),
            nn.Conv2d(32, shapes.channels, 3, padding=1),
        )

    def forward(self, codes: Tensor, labels: Tensor | None = None) -> Tensor:
        if labels is not None:
            codes = torch.cat([codes, one_hot(labels, self.classes, codes.dtype)], 1)
        return self.layers(codes)


def _convolutions(*channels: int) -> list[nn.Module]:
    layers: list[nn.Module] = []
    for inputs, outputs in pairwise(channels):
        layers += [nn.Conv2d(inputs, outputs, 3, padding=1), nn.LeakyReLU(0.2, inplace=True)]
    return layers


def _doubling(inputs: int, outputs: int, padding: int) -> list[nn.Module]:
    return [UpsampleConv(inputs, outputs, padding), nn.LeakyReLU(0.2, inplace=True), *_convolutions(outputs, outputs)]


def _require_digit_size(shapes: Shapes) -> None:
    size = f"{shapes.height} × {shapes.width}"
    require(size == "28 × 28", f"the paper's network takes 28 × 28 images, but the data's are {size}")
