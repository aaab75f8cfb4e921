"""An encoder that also reads the features of a pretrained ResNet, and keeps its own copy of that."""

import re
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from fairswae.autoencoder.networks.base import CodeLayer, Shapes
from fairswae.autoencoder.networks.photo import PhotoEncoder

#: The ResNet sees images with a shorter side from this to twice this.
SIDE = 48
HIDDEN = 256
#: The factors on the two parts of a code, at which both start equally large.
PIXELS, FEATURES = 0.7, 2.0


class FeatureEncoder(PhotoEncoder):
    """A `PhotoEncoder`, plus a head on frozen features, so that codes tell what an image shows from the first step.

    The features are those of the ResNet in a `Perceptual` loss. Training copies it into the encoder, so a checkpoint
    holds it and needs no download. With any other loss or network, this is a `PhotoEncoder`.

    Args:
        width: The channels at the largest size. They double twice on the way down.
        blocks: Further residual convolutions at each size.
    """

    def build(self, shapes: Shapes) -> None:
        super().build(shapes)
        self.shapes = shapes
        self.frozen: ResNet | None = None

    def carry(self, frozen: "ResNet") -> None:
        """Keep this network, and make a head for it."""
        self.frozen = frozen.to(self.code_scale)
        layers = nn.LayerNorm(frozen.width), nn.Linear(frozen.width, HIDDEN), nn.SiLU()
        self.head = nn.Sequential(*layers, CodeLayer(HIDDEN, self.shapes.latent_dim)).to(self.code_scale)

    def forward(self, images: Tensor) -> Tensor:
        codes = super().forward(images)
        if self.frozen is None:
            return codes
        sides = self.shapes.height, self.shapes.width
        if min(sides) < SIDE:
            images = functional.interpolate(images, [side * SIDE // min(sides) for side in sides], mode="bilinear")
        elif min(sides) >= 2 * SIDE:
            images = functional.avg_pool2d(images, min(sides) // SIDE)
        features = self.frozen(images)
        pooled = (features * (features.square().mean(1, keepdim=True) + 1e-6).rsqrt()).mean((2, 3))
        return PIXELS * codes + FEATURES * self.head(pooled) * self.code_scale

    def _load_from_state_dict(self, state_dict: dict[str, Tensor], prefix: str, *rest: Any) -> None:
        """Take the ResNet's sizes from a checkpoint."""
        start = f"{prefix}frozen."
        own = {name.removeprefix(start): value for name, value in state_dict.items() if name.startswith(start)}
        if own and self.frozen is None:
            with suppress(KeyError):  # torch then names the weights that have no place
                self.carry(ResNet(own))
        super()._load_from_state_dict(state_dict, prefix, *rest)


class ResNet(nn.Module):
    """A frozen ResNet down to a sixteenth of the image, with each BatchNorm folded into its convolution.

    Its layers follow from the shapes of its weights, which have timm's names. So opening it runs no other library.
    """

    mean: Tensor
    spread: Tensor

    def __init__(self, weights: Mapping[str, Tensor]) -> None:
        super().__init__()
        self.register_buffer("mean", weights["mean"].clone())
        self.register_buffer("spread", weights["spread"].clone())
        self.conv1 = _convolution(weights, "conv1", 2)
        stages: dict[int, set[int]] = defaultdict(set)
        for found in filter(None, (re.fullmatch(r"layer([123])\.(\d+)\.conv1\.weight", name) for name in weights)):
            stages[int(found[1])].add(int(found[2]))
        self.layer1, self.layer2, self.layer3 = (
            nn.Sequential(*(_Block(weights, f"layer{s}.{b}", 1 + (s > 1 and b == 0)) for b in sorted(stages[s])))
            for s in (1, 2, 3)
        )
        self.width = len(weights[f"layer3.0.conv{3 if 'layer3.0.conv3.weight' in weights else 2}.weight"])

    def forward(self, images: Tensor) -> Tensor:
        features = functional.max_pool2d(self.conv1((images - self.mean) / self.spread).relu_(), 3, 2, 1)
        return self.layer3(self.layer2(self.layer1(features)))


class _Block(nn.Module):
    def __init__(self, weights: Mapping[str, Tensor], name: str, stride: int) -> None:
        super().__init__()
        narrows = f"{name}.conv3.weight" in weights
        self.conv1 = _convolution(weights, f"{name}.conv1", 1 if narrows else stride)
        self.conv2 = _convolution(weights, f"{name}.conv2", stride if narrows else 1)
        self.conv3 = _convolution(weights, f"{name}.conv3", 1) if narrows else None
        shortcut = [f"{name}.downsample.0"] * (f"{name}.downsample.0.weight" in weights)
        self.downsample = nn.Sequential(*(_convolution(weights, own, stride) for own in shortcut))

    def forward(self, features: Tensor) -> Tensor:
        change = self.conv2(self.conv1(features).relu_())
        change = change if self.conv3 is None else self.conv3(change.relu_())
        return change.add_(self.downsample(features)).relu_()


def _convolution(weights: Mapping[str, Tensor], name: str, stride: int) -> nn.Conv2d:
    weight, bias = weights[f"{name}.weight"], weights[f"{name}.bias"]
    layer = nn.Conv2d(weight.shape[1], len(weight), weight.shape[2], stride, weight.shape[2] // 2, device="meta")
    layer.weight = nn.Parameter(weight.clone(memory_format=torch.channels_last), requires_grad=False)
    layer.bias = nn.Parameter(bias.clone(), requires_grad=False)
    return layer
