"""The one owner of a model's frozen feature network."""

from contextlib import suppress
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from fairswae._support.errors import require
from fairswae._support.seeding import seeded
from fairswae.autoencoder.backbones.pretrained import PretrainedStages, load_pretrained
from fairswae.autoencoder.backbones.resnet import ResNet

DEFAULT_NETWORK = "timm/resnet18.a1_in1k"
#: Roughly how far a training view is stretched or shifted, as a share of the image's side.
JITTER = 1 / 12


class Backbone:
    """A frozen network that turns images into feature maps. For one of your own, a subclass defines `load`.

    The network is loaded when it is first needed, which only training does. It is no module of the model, so no
    checkpoint holds it, unless a `FeatureEncoder` has taken a copy.

    Args:
        network: A convolutional network in timm's format: its name on the Hugging Face hub, or its folder.
        size: Images with a shorter side than this are enlarged to it first.
        max_size: Images with a shorter side above this are shrunk to it, which saves most of the work. A critic with
            `augment` then zooms in on half of them, so that it still sees their fine detail.
    """

    max_size: int | None = None  # for a subclass with an `__init__` of its own

    def __init__(self, network: str = DEFAULT_NETWORK, size: int = 48, max_size: int | None = None) -> None:
        require(1 <= size <= 1024, f"size must be 1 to 1,024, got {size}")
        require(max_size is None or max_size >= 1, f"max_size must be 1 or more, got {max_size}")
        self.network = network
        self.size = size
        self.max_size = max_size
        self._loaded: dict[tuple[torch.device, torch.dtype], nn.Module] = {}

    def __getstate__(self) -> dict[str, Any]:
        """Leave the network out of copies and pickles."""
        return vars(self) | {"_loaded": {}}

    def load(self) -> nn.Module:
        """Make the network: (N, C, H, W) images in [0, 1] → a list of two or more feature maps, the coarsest last."""
        return load_pretrained(self.network)

    def input_size(self, images: Tensor) -> list[int]:
        """The height and the width at which the network sees (N, C, H, W) images."""
        shorter = min(images.shape[2:])
        zoom = max(self.size, min(shorter, self.max_size or shorter)) / shorter
        return [round(zoom * side) for side in images.shape[2:]]

    def features(self, images: Tensor) -> list[Tensor]:
        """Run the network on images as they are.

        Args:
            images: (N, C, H, W) values in [0, 1].

        Returns:
            Feature maps of shape (N, Cᵢ, Hᵢ, Wᵢ), in which the vector at each place has a mean square of one.
        """
        return [unit_mean_square(stage) for stage in self._frozen(images)(images)]

    def resized_features(self, *batches: Tensor, jitter: bool = False) -> list[list[Tensor]]:
        """Bring images to the `input_size`, and take their `features`.

        Args:
            batches: Batches of (N, C, H, W) images of one size.
            jitter: First stretch and shift all of them alike, at random. Without that, a decoder learns patterns
                that please the network at one alignment only.

        Returns:
            For each batch, its feature maps.
        """
        height, width = self.input_size(batches[0])
        shrinks = height < batches[0].shape[2]
        vertical = horizontal = (0, 0)
        if jitter:
            height, vertical = _jittered_side(height)
            width, horizontal = _jittered_side(width)
        maps = []
        for images in batches:
            resized = functional.interpolate(images, (height, width), mode="bilinear", antialias=shrinks)
            maps.append(self.features(functional.pad(resized, (*horizontal, *vertical), mode="replicate")))
        return maps

    def portable_copy(self) -> ResNet | None:
        """A copy of the network that a checkpoint can hold and open without timm, if it is a plain ResNet."""
        with seeded("perceptual"), torch.no_grad():
            images = torch.rand(1, 3, 32, 32)
            network = self._frozen(images)
            if not isinstance(network, PretrainedStages):
                return None
            weights = {name.removeprefix("whole."): value for name, value in network.state_dict().items()}
            with suppress(KeyError, RuntimeError):  # it has other layers, or other shapes
                resnet = ResNet(weights)
                if torch.allclose(resnet(images), network(images)[-1], 1e-3, 1e-3):
                    return resnet
        return None

    def _frozen(self, like: Tensor) -> nn.Module:
        """The network, with a tensor's device and dtype."""
        key = (like.device, like.dtype)
        if key not in self._loaded:
            with torch.inference_mode(False), seeded("perceptual"):
                network: Any = self.load().eval().requires_grad_(False)
                self._loaded[key] = network.to(*key, memory_format=torch.channels_last)
        return self._loaded[key]


def unit_mean_square(features: Tensor) -> Tensor:
    """Scale the vector at each place of (N, C, H, W) features to a mean square of one."""
    return features * (features.square().mean(1, keepdim=True) + 1e-6).rsqrt()


def _jittered_side(side: int) -> tuple[int, tuple[int, int]]:
    """A random length for one side, and the two margins that bring it back to `side`. A negative margin crops."""
    stretch, shift = torch.rand(2).tolist()
    length = round(side * (1 - JITTER + 2.5 * JITTER * stretch))
    slack = round(side * JITTER)
    before = slack - round(shift * (length + 2 * slack - side))
    after = side - length - before
    return length, (before, after)
