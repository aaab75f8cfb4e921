"""A reconstruction loss on the features of a frozen, pretrained network."""

import copy
import logging
from contextlib import suppress
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.utils.fusion import fuse_conv_bn_eval

from fairswae._support.errors import InputError, require
from fairswae._support.seeding import seeded
from fairswae.autoencoder.networks.features import ResNet
from fairswae.autoencoder.terms.reconstruction import Reconstruction

#: The stages that are compared, by how many times each has shrunk the image.
REDUCTIONS = (4, 8, 16)
#: Roughly how far a training view is stretched or shifted, as a share of the image's side.
JITTER = 1 / 12


class Perceptual(Reconstruction):
    """The absolute error of the features at three depths, plus that of the pixels.

    The network is loaded when it is first needed. No checkpoint holds it, unless a `FeatureEncoder` has taken a copy.

    Args:
        network: A convolutional network in timm's format: its name on the Hugging Face hub, or its folder.
        size: Images with a shorter side than this are enlarged to it first.
        feature_weight: Of the features' error.
        pixel_weight: Of the pixels' error.
    """

    def __init__(
        self,
        network: str = "timm/resnet18.a1_in1k",
        size: int = 48,
        feature_weight: float = 2.0,
        pixel_weight: float = 3.0,
    ) -> None:
        super().__init__()
        require(1 <= size <= 1024, f"size must be 1 to 1,024, got {size}")
        require(min(feature_weight, pixel_weight) >= 0, "feature_weight and pixel_weight must be zero or more")
        self.network, self.size = network, size
        self.feature_weight, self.pixel_weight = feature_weight, pixel_weight

    def forward(self, outputs: Tensor, targets: Tensor) -> Tensor:
        return self.compare(outputs, targets, *self.maps(outputs.sigmoid(), targets))

    def maps(self, *batches: Tensor) -> list[list[Tensor]]:
        """For each batch of images in [0, 1], its features. Each place's vector is scaled to a mean square of one.

        In training, all batches are first stretched and shifted alike, by chance. Otherwise the decoder would learn
        patterns that please this network at one alignment only.
        """
        sides = self.sides(batches[0])
        stretched, margins = zip(*(_view(side) if self.training else (side, (0, 0)) for side in sides), strict=True)
        resized = (functional.interpolate(images, stretched, mode="bilinear") for images in batches)
        return [self.features(functional.pad(own, (*margins[1], *margins[0]), mode="replicate")) for own in resized]

    def sides(self, images: Tensor) -> list[int]:
        """The height and width at which the network sees them."""
        zoom = max(self.size / min(images.shape[2:]), 1)
        return [round(zoom * side) for side in images.shape[2:]]

    def features(self, images: Tensor) -> list[Tensor]:
        """The maps of images that have those sides already."""
        require(images.shape[1] in (1, 3), f"Perceptual takes grey or RGB images, not {images.shape[1]} channels")
        network, mean, spread = self._loaded(images)
        stages = network(((images - mean) / spread).contiguous(memory_format=torch.channels_last))
        return [stage * (stage.square().mean(1, keepdim=True) + 1e-6).rsqrt() for stage in stages]

    def resnet(self) -> ResNet | None:
        """A copy of the network that a checkpoint can hold, if it is a plain ResNet."""
        with seeded("perceptual"), torch.no_grad():
            images = torch.rand(1, 3, 32, 32)
            network, mean, spread = self._loaded(images)
            weights = {name.removeprefix("whole."): value for name, value in network.state_dict().items()}
            with suppress(KeyError, RuntimeError):  # it has other layers, or other shapes
                own = ResNet(weights | {"mean": mean, "spread": spread})
                if torch.allclose(own(images), network((images - mean) / spread)[-1], 1e-3, 1e-3):
                    return own
        return None

    def _loaded(self, like: Tensor) -> tuple[nn.Module, Tensor, Tensor]:
        place = Path(self.network).expanduser()
        source = f"local-dir:{place.absolute()}" if place.is_dir() else f"hf-hub:{self.network}"
        return _frozen(source, like.device, like.dtype)

    def compare(self, outputs: Tensor, targets: Tensor, made: list[Tensor], real: list[Tensor]) -> Tensor:
        """`forward`, where the maps of both sides are known already."""
        features = sum((ours - theirs).abs().mean((1, 2, 3)) for ours, theirs in zip(made, real, strict=True))
        pixels = (outputs.sigmoid() - targets).abs().mean((1, 2, 3))
        return self.feature_weight * features / len(real) + self.pixel_weight * pixels


def _view(side: int) -> tuple[int, tuple[int, int]]:
    """A random length for one side, and the margins that bring it back to its own. A negative margin crops."""
    stretch, shift = torch.rand(2).tolist()
    length, slack = round(side * (1 - JITTER + 2.5 * JITTER * stretch)), round(side * JITTER)
    before = slack - round(shift * (length + 2 * slack - side))
    return length, (before, side - length - before)


@lru_cache(maxsize=2)
def _frozen(source: str, device: torch.device, dtype: torch.dtype) -> tuple[nn.Module, Tensor, Tensor]:
    """The network, and the mean and spread of the pixels that it expects."""
    import timm

    name = source.partition(":")[2]
    logging.getLogger("timm").setLevel(logging.ERROR)  # it lists the layers that are left out
    with torch.inference_mode(False), seeded("perceptual"):
        try:
            whole = timm.create_model(source, pretrained=True)
        except Exception as error:  # the hub, the network and the file each have errors of their own
            raise InputError(
                f"cannot load the feature network {name}: {str(error).strip().partition(chr(10))[0]:.200}\n"
                f"Where there is internet, run `hf download {name} --local-dir features`, bring that folder, and pass "
                "--model.reconstruction.network=features. Or use --config image_folder, which needs no download"
            ) from error
        stages = {stage["reduction"]: index for index, stage in enumerate(getattr(whole, "feature_info", ()))}
        require(set(REDUCTIONS) <= set(stages), f"{name} has no stages at 1/4, 1/8 and 1/16 of the image's size")
        network = _folded(_Stages(whole, [stages[reduction] for reduction in REDUCTIONS]).eval()).requires_grad_(False)
        settings: Any = whole.pretrained_cfg
        mean, spread = (torch.tensor(settings[key]).view(3, 1, 1).to(device, dtype) for key in ("mean", "std"))
        return network.to(device, dtype, memory_format=torch.channels_last), mean, spread  # type: ignore[call-overload]


def _folded(network: nn.Module) -> nn.Module:
    """A quicker copy with each BatchNorm folded into the convolution before it, if that gives the same features."""
    folded, images = copy.deepcopy(network), torch.randn(1, 3, 32, 32)
    for parent in list(folded.modules()):
        for (name, layer), (next_name, norm) in pairwise(list(parent.named_children())):
            if type(layer) is nn.Conv2d and type(norm) is nn.BatchNorm2d and layer.out_channels == norm.num_features:
                setattr(parent, name, fuse_conv_bn_eval(layer, norm))
                setattr(parent, next_name, nn.Identity())
    with torch.no_grad():
        return folded if torch.allclose(folded(images)[-1], network(images)[-1], 1e-3, 1e-3) else network


class _Stages(nn.Module):
    def __init__(self, whole: nn.Module, indices: list[int]) -> None:
        super().__init__()
        self.whole, self.indices = whole, indices

    def forward(self, images: Tensor) -> list[Tensor]:
        return self.whole.forward_intermediates(images, self.indices, stop_early=True, intermediates_only=True)  # type: ignore[operator]
