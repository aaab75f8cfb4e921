"""A dense pair for tables and embeddings."""

import torch
from torch import Tensor, nn

from fairswae._support.errors import require
from fairswae.autoencoder.networks.base import CodeLayer, Network, Shapes, one_hot, require_sizes


class VectorEncoder(Network):
    """Dense layers on a row's features.

    Args:
        width: The size of the hidden layers.
        depth: Their number.
    """

    def __init__(self, width: int = 64, depth: int = 2) -> None:
        super().__init__()
        require_sizes(width=width)
        require_sizes(64, depth=depth)
        self.width = width
        self.depth = depth

    def build(self, shapes: Shapes) -> None:
        hidden = _hidden(_features(shapes), self.width, self.depth)
        self.layers = nn.Sequential(*hidden, CodeLayer(self.width, shapes.latent_dim))

    def forward(self, features: Tensor) -> Tensor:
        return self.layers(features)


class VectorDecoder(Network):
    """Dense layers that give a row's features.

    Args:
        width: The size of the hidden layers.
        depth: Their number.
        conditional: Give it the group too, so that the code has no reason to carry it.
    """

    def __init__(self, width: int = 64, depth: int = 2, conditional: bool = True) -> None:
        super().__init__()
        require_sizes(width=width)
        require_sizes(64, depth=depth)
        self.width = width
        self.depth = depth
        self.conditional = conditional

    def build(self, shapes: Shapes) -> None:
        self.classes = shapes.classes if self.conditional else 0
        hidden = _hidden(shapes.latent_dim + self.classes, self.width, self.depth)
        self.layers = nn.Sequential(*hidden, nn.Linear(self.width, _features(shapes)))

    def forward(self, codes: Tensor, labels: Tensor | None = None) -> Tensor:
        if labels is not None:
            codes = torch.cat([codes, one_hot(labels, self.classes, codes.dtype)], 1)
        return self.layers(codes)


def _features(shapes: Shapes) -> int:
    require(shapes.height == shapes.width == 1, "VectorEncoder and VectorDecoder are for tables, not for images")
    return shapes.channels


def _hidden(inputs: int, width: int, depth: int) -> list[nn.Module]:
    layers: list[nn.Module] = []
    for size in [inputs] + [width] * (depth - 1):
        layers += [nn.Linear(size, width), nn.SiLU()]
    return layers
