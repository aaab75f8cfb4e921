"""A small critic that tells decoded images from real ones, which makes the decoder draw sharp, plausible detail."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn
from torch.func import functional_call
from torch.nn.functional import normalize
from torch.nn.utils.parametrize import register_parametrization

from fairswae._support.errors import require
from fairswae.autoencoder.networks.base import require_sizes
from fairswae.autoencoder.terms.reader import Reader

#: The share of the steps over which the critic's weight rises from zero.
WARMUP = 0.1


class Critic(nn.Module):
    """One small head on each map of features, as in Projected GAN (Sauer et al., 2021).

    The maps are those of a `Perceptual` reconstruction loss. With any other loss, a deeper head sees the pixels.
    If the decoder is given the label, so is the critic.

    Args:
        weight: Of the decoder's reward for passing as real.
        draws: Draws from the prior that are decoded and judged at each step, beside the reconstructions.
        width: The channels of a head.
        augment: How far each judged image is stretched, shifted and recoloured at random. Above zero, half are
            mirrored too. 1 suits photographs.
        translations: The share of the draws that are codes of real images instead, decoded as a random class.
        reading: The weight of what the decoder pays when a linear reader of a `Perceptual` loss's features takes an
            image for another class. This and `translations` need a decoder that is given the label.
    """

    def __init__(
        self,
        weight: float = 0.4,
        draws: int = 0,
        width: int = 64,
        augment: float = 0.0,
        translations: float = 0.0,
        reading: float = 0.0,
    ) -> None:
        super().__init__()
        require(0 <= augment <= 2, f"a critic's augment must be 0 to 2, got {augment}")
        require(0 <= translations <= 1, f"translations is a share of the draws, 0 to 1, got {translations}")
        require(0 <= reading < math.inf, f"a critic's reading must be zero or more, got {reading}")
        require(weight >= 0 and draws >= 0, "a critic's weight and draws must be zero or more")
        require_sizes(1024, width=width)
        self.weight = weight
        self.draws = draws
        self.width = width
        self.augment, self.translations, self.reading = augment, translations, reading
        self.heads = nn.ModuleList()
        self.reader: Reader | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        lacking = {} if "augment" in state else {"augment": 0.0, "translations": 0.0, "reading": 0.0, "reader": None}
        super().__setstate__(lacking | state)  # 0.2 had none of them

    def build(self, channels: Sequence[int], classes: int) -> None:
        """Make a head for each map's number of channels. A lone map is the image. One class means no labels."""
        for index, count in enumerate(channels):
            if len(channels) == 1:
                widths = pairwise([count, max(self.width // 2, 1), self.width, 2 * self.width])
                layers = [nn.Conv2d(inputs, outputs, 4, 2, 1) for inputs, outputs in widths]
            else:
                narrow = min(max(count * 3 // 8, self.width // 2, 1), 2 * self.width)
                layers = [nn.Conv2d(count, narrow, 1), nn.Conv2d(narrow, self.width, 3, 1 + (index == 0), 1)]
            self.heads.append(_Head(layers, classes))
        if self.reading and classes > 1 and len(channels) > 1:
            self.reader = Reader(channels[-1], classes)

    def forward(self, maps: Sequence[Tensor], labels: Tensor) -> list[Tensor]:
        """For each map, (N, places) scores, which are high for real images."""
        return [head(features, labels) for head, features in zip(self.heads, maps, strict=True)]

    def losses(self, real: Sequence[Tensor], made: Sequence[Tensor], labels: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The critic's hinge loss on each real and on each made image, and the decoder's loss on each made one.

        The first two have gradients for the critic alone and the last for the images alone, so one optimizer serves.
        `labels` are those of the real images, then those of the made ones.
        """
        count = len(real[0])
        scores = self([torch.cat([ours, theirs.detach()]) for ours, theirs in zip(real, made, strict=True)], labels)
        fixed = {name: weight.detach() for name, weight in self.named_parameters()}
        passing = functional_call(self, fixed, (made, labels[count:]))
        parts = [
            [(1 - s[:count]).relu() for s in scores],
            [(1 + s[count:]).relu() for s in scores],
            [-s for s in passing],
        ]
        on_real, on_made, fooling = (torch.stack([places.mean(1) for places in part]).mean(0) for part in parts)
        if self.reader is not None:
            on_real = on_real + self.reader.learning(real[-1], labels[:count])
        return on_real, on_made, fooling

    def _load_from_state_dict(self, state_dict: dict[str, Tensor], prefix: str, *rest: Any) -> None:
        """Take the sizes from a checkpoint, so that opening one needs no feature network."""
        if not self.heads:
            own = {name.removeprefix(prefix): value for name, value in state_dict.items() if name.startswith(prefix)}
            first = [value for name, value in own.items() if name.endswith("layers.0.parametrizations.weight.original")]
            if first:
                self.build([weight.shape[1] for weight in first], len(own["heads.0.labels"]))
                self.to(first[0].dtype)
        super()._load_from_state_dict(state_dict, prefix, *rest)


class _SpectralNorm(nn.Module):
    """torch's `spectral_norm`, with its buffers and its results, but without `vdot`, which Apple's GPUs long lacked."""

    _u: Tensor
    _v: Tensor

    def __init__(self, weight: Tensor) -> None:
        super().__init__()
        matrix = weight.detach().flatten(1)
        for name, size in zip(("_u", "_v"), matrix.shape, strict=True):
            self.register_buffer(name, normalize(matrix.new_empty(size).normal_(), dim=0))
        for _ in range(15):
            self._iterate(matrix)

    def forward(self, weight: Tensor) -> Tensor:
        matrix = weight.flatten(1)
        if self.training:
            self._iterate(matrix.detach())
        return weight / self._u.clone().dot(matrix.mv(self._v.clone()))

    def _iterate(self, matrix: Tensor) -> None:
        normalize(matrix.mv(self._v), dim=0, out=self._u)
        normalize(matrix.T.mv(self._u), dim=0, out=self._v)


def _normed(layer: nn.Conv2d) -> nn.Module:
    return register_parametrization(layer, "weight", _SpectralNorm(layer.weight))


class _Head(nn.Module):
    def __init__(self, convolutions: list[nn.Conv2d], classes: int) -> None:
        super().__init__()
        width = convolutions[-1].out_channels
        self.layers = nn.Sequential(*(part for c in convolutions for part in (_normed(c), nn.LeakyReLU(0.2))))
        self.score = nn.Conv2d(width, 1, 1)
        self.labels = nn.Parameter(0.05 * torch.randn(classes, width, 1, 1))

    def forward(self, features: Tensor, labels: Tensor) -> Tensor:
        hidden = self.layers(features)
        return (self.score(hidden)[:, 0] + (hidden * self.labels[labels % len(self.labels)]).sum(1)).flatten(1)
