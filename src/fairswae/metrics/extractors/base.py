"""Feature extractors: their base, and the wrapper for a module of your own."""

import hashlib
import inspect
import math
import sys
from collections.abc import Iterable

import torch
from torch import Tensor, nn

from fairswae._support.digests import digest
from fairswae._support.errors import require, warn
from fairswae._support.precision import full_precision

# A decoder may overshoot [0, 1] a little. Past the first margin that earns a warning, and past the second an error.
OVERSHOOT, OTHER_SCALE = 0.1, 0.5


def check_range(low: float, high: float, name: str = "the images") -> None:
    """Refuse floats that are not on the scale of [0, 1], given their least and their greatest."""
    require(math.isfinite(low + high), f"there is NaN or infinity in {name}")
    fix = (
        "If they are in [-1, 1], give (x + 1) / 2" if high <= 1 + OTHER_SCALE else "If they go up to 255, give x / 255"
    )
    excess = max(-low, high - 1)
    require(excess < OTHER_SCALE, f"the values of {name} run from {low:.3g} to {high:.3g}, not from 0 to 1. {fix}")
    if excess > OVERSHOOT:
        warn(f"some values of {name} lie well outside [0, 1], and are clamped. {fix}")


def rgb_bytes(images: Tensor) -> Tensor:
    """(N, 1 or 3, H, W) bytes, or floats in [0, 1], as RGB bytes. Floats are clamped and rounded.

    >>> rgb_bytes(torch.tensor([[[[-0.05, 0.999, 1.01]]]]))[0, 2].tolist()
    [[0, 255, 255]]
    """
    require(
        images.ndim == 4 and images.shape[1] in (1, 3),
        f"a feature extractor takes grey or RGB images (N, C, H, W), got {tuple(images.shape)}",
    )
    if images.dtype != torch.uint8:
        require(images.is_floating_point(), f"images must be bytes or floats in [0, 1], not {images.dtype}")
        if images.numel():
            check_range(float(images.min()), float(images.max()))
        images = images.float().clamp(0, 1).mul(255).round().byte()
    return images.expand(-1, 3, -1, -1).contiguous()


class Extractor(nn.Module):
    """Base of the extractors. A subclass defines `extract`, and may put off reading its network until `load`.

    Building one is free: nothing is read or downloaded before `prepare`, or the first images.
    """

    #: Recorded beside every score.
    name = "features"
    #: What the Fréchet and the kernel distance are called. Only Inception's are FID and KID.
    frechet_name, kernel_name = "FD", "KD"
    #: If given, captions say "FD (caption)" in place of those names.
    caption = ""
    #: What a reader of the scores has to know, if anything. A caveat is also a warning.
    caveat = remark = ""
    _fingerprint = ""

    def load(self) -> str:
        """Make the network, if the constructor has not. Return text that changes whenever the features would."""
        layers = list(self.eval().modules())
        values = [value for layer in layers for value in vars(layer).values()]
        settings = [value for value in values if isinstance(value, int | float | str | tuple | list)]
        tensors = [*self.buffers(), *filter(torch.is_tensor, values)]
        return f"{self}{settings}{digest(tensors)}{own_code(kind for layer in layers for kind in type(layer).__mro__)}"

    def extract(self, images: Tensor) -> Tensor:
        """(N, 3, H, W) bytes → (N, f) features."""
        raise NotImplementedError

    def prepare(self) -> str:
        """Load the network once. Return a hash of its weights and preprocessing, which keys the cache."""
        if not self._fingerprint:
            with torch.random.fork_rng([]), torch.inference_mode(False):  # a training run's draws stay as they were
                recipe = self.load() or Extractor.load(self)
            self.eval()
            text = "\n".join([self.name, recipe, digest(self.state_dict().values())])
            self._fingerprint = hashlib.sha256(text.encode(errors="replace")).hexdigest()[:32]
        return self._fingerprint

    def forward(self, images: Tensor) -> Tensor:
        """Grey or RGB images, as bytes or in [0, 1] → (N, f) float32 features. It runs where the images are."""
        self.prepare()
        self.to(images.device)
        with torch.no_grad(), full_precision(images.device):
            features = self.extract(rgb_bytes(images))
        require(
            isinstance(features, Tensor) and features.ndim >= 2 and len(features) == len(images),
            f"{self.name} must give a tensor with one row of features for each image",
        )
        require(features.isfinite().all(), f"{self.name} gives features that hold NaN or infinity")
        return features.flatten(1).float()


class ModuleFeatures(Extractor):
    """Your own network as an extractor.

    Args:
        module: Takes (N, 3, H, W) floats in [0, 1], resizes and normalises them itself, and gives (N, f).
    """

    def __init__(self, module: nn.Module) -> None:
        super().__init__()
        self.module = module
        self.name = f"{type(module).__module__}.{type(module).__qualname__}"

    def extract(self, images: Tensor) -> Tensor:
        return self.module(images.float() / 255)


def own_code(kinds: Iterable[type]) -> list[str]:
    """The source of the files that define these classes, apart from torch's and those of this package."""
    texts = set()
    for kind in set(kinds):
        if kind.__module__.partition(".")[0] not in ("fairswae", "lightning", "torch", *sys.stdlib_module_names):
            try:
                texts.add(inspect.getsource(inspect.getmodule(kind) or kind))
            except (OSError, TypeError):  # a class typed at a prompt has no file
                codes = (member.__code__ for member in vars(kind).values() if inspect.isfunction(member))
                texts.update(f"{code.co_code.hex()}{code.co_consts}{code.co_names}" for code in codes)
    return sorted(texts)
