"""A small, mostly dense pair that trains on digits in minutes on a CPU."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn

from fairswae._support.precision import no_autocast
from fairswae.autoencoder.networks.base import CodeLayer, FlattenPixels, Network, Shapes, one_hot, require_sizes

# A label's input is as strong as that of nine sine and cosine pairs, so that it is heard among them.
LABEL_GAIN = 3


class SmallEncoder(Network):
    """Strided convolutions, then dense layers.

    Args:
        channels: The output channels of each convolution, which halves the image. With none, the encoder is all dense.
        width: The size of the dense layers.
        depth: The number of dense layers.
    """

    def __init__(self, channels: Sequence[int] = (16, 32), width: int = 256, depth: int = 3) -> None:
        super().__init__()
        require_sizes(width=width)
        require_sizes(64, depth=depth)
        for count in channels:
            require_sizes(channels=count)
        self.channels = list(channels)
        self.width = width
        self.depth = depth

    def build(self, shapes: Shapes) -> None:
        counts = [shapes.channels, *self.channels]
        convolutions: list[nn.Module] = []
        for inputs, outputs in pairwise(counts):
            convolutions += [nn.Conv2d(inputs, outputs, 4, 2, 1), nn.SiLU()]
        reduction = 2 ** len(self.channels)
        pixels = (shapes.height // reduction) * (shapes.width // reduction)
        self.layers = nn.Sequential(
            *convolutions,
            FlattenPixels(),
            *_dense(counts[-1] * pixels, self.width, self.depth),
            CodeLayer(self.width, shapes.latent_dim),
        )

    def forward(self, images: Tensor) -> Tensor:
        return self.layers(images)


class FourierDecoder(Network):
    """Dense layers that also see random Fourier features of the code (Tancik et al., 2020).

    A fair 2-D code winds the classes into thin ribbons, which a smooth decoder would blur together.

    Args:
        width: The size of the dense layers.
        depth: The number of dense layers.
        frequencies: The number of sine and cosine pairs.
        scale: The spread of their random frequencies. Higher resolves thinner ribbons, but needs more
            data and more steps.
        conditional: Make it class-conditional: give it the label too. This is not the paper's setting.
    """

    waves: Tensor

    def __init__(
        self, width: int = 256, depth: int = 3, frequencies: int = 64, scale: float = 4.0, conditional: bool = False
    ) -> None:
        super().__init__()
        require_sizes(width=width, frequencies=frequencies)
        require_sizes(64, depth=depth)
        self.width = width
        self.depth = depth
        self.frequencies = frequencies
        self.scale = scale
        self.conditional = conditional

    def build(self, shapes: Shapes) -> None:
        self.classes = shapes.classes if self.conditional else 0
        self.register_buffer("waves", self.scale * torch.randn(shapes.latent_dim, self.frequencies))
        self.layers = nn.Sequential(
            *_dense(shapes.latent_dim + 2 * self.frequencies + self.classes, self.width, self.depth),
            nn.Linear(self.width, shapes.channels * shapes.height * shapes.width),
            nn.Unflatten(1, shapes[:3]),
        )

    def forward(self, codes: Tensor, labels: Tensor | None = None) -> Tensor:
        with no_autocast(codes.device):
            phases = codes.to(self.waves.dtype) @ self.waves
        features = [codes, phases.sin(), phases.cos()]
        if labels is not None:
            features.append(LABEL_GAIN * one_hot(labels, self.classes, phases.dtype))
        return self.layers(torch.cat(features, 1))


def _dense(inputs: int, width: int, depth: int) -> list[nn.Module]:
    layers: list[nn.Module] = []
    for size in [inputs] + [width] * (depth - 1):
        layers += [nn.Linear(size, width), nn.LayerNorm(width), nn.SiLU()]
    return layers
