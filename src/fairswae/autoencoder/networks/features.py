"""An encoder that also reads the features of the model's backbone, and keeps a copy of that."""

from contextlib import suppress
from typing import Any

from torch import Tensor, nn
from torch.nn import functional

from fairswae._support.errors import warn
from fairswae._support.seeding import seeded
from fairswae.autoencoder.backbones.backbone import Backbone, unit_mean_square
from fairswae.autoencoder.backbones.resnet import ResNet, _Block  # noqa: F401  (pickles of release 0.3 look here)
from fairswae.autoencoder.networks.base import CodeLayer, Shapes
from fairswae.autoencoder.networks.photo import PhotoEncoder
from fairswae.parts import Context, Part

#: The ResNet sees images with a shorter side from this to twice this.
SIDE = 48
HIDDEN = 256
#: The factors on the two summands of a code, at which both start equally large.
PIXEL_GAIN = 0.7
FEATURE_GAIN = 2.0


class FeatureEncoder(PhotoEncoder, Part):
    """A `PhotoEncoder`, plus a head on frozen features, so that codes tell what an image shows from the first step.

    The features are those of the model's backbone, which a `Perceptual` loss brings. Training copies it into the
    encoder, so a checkpoint holds it and needs no download. Without a backbone that is a plain ResNet, training
    warns, and this is a `PhotoEncoder`.

    Args:
        width: The channels at the largest size. They double twice on the way down.
        blocks: Further residual convolutions at each size.
        max_size: The convolutions see larger images halved until they are about this large.
    """

    def build(self, shapes: Shapes) -> None:
        super().build(shapes)
        self.shapes = shapes
        self.frozen: ResNet | None = None

    def build_training_layers(self, context: Context) -> None:
        if self.frozen is not None:
            return
        backbone = context.find(Backbone)
        frozen = backbone.portable_copy() if backbone else None
        if frozen is None:
            warn("the encoder does without frozen features, since it takes them from a Perceptual loss's ResNet")
            return
        with seeded(context.seed, "features"):
            self._attach(frozen)

    def forward(self, images: Tensor) -> Tensor:
        codes = super().forward(images)
        if self.frozen is None:
            return codes
        features = self.frozen(self._resized(images))
        pooled = unit_mean_square(features).mean((2, 3))
        return PIXEL_GAIN * codes + FEATURE_GAIN * self.head(pooled) * self.code_scale

    def _resized(self, images: Tensor) -> Tensor:
        sides = (self.shapes.height, self.shapes.width)
        shorter = min(sides)
        if shorter < SIDE:
            return functional.interpolate(images, [side * SIDE // shorter for side in sides], mode="bilinear")
        if shorter >= 2 * SIDE:
            return functional.avg_pool2d(images, shorter // SIDE)
        return images

    def _attach(self, frozen: ResNet) -> None:
        """Keep this network, and make a head for it."""
        self.frozen = frozen.to(self.code_scale)
        self.head = nn.Sequential(
            nn.LayerNorm(frozen.width),
            nn.Linear(frozen.width, HIDDEN),
            nn.SiLU(),
            CodeLayer(HIDDEN, self.shapes.latent_dim),
        ).to(self.code_scale)

    def _load_from_state_dict(self, state_dict: dict[str, Tensor], prefix: str, *rest: Any) -> None:
        """Take the ResNet's sizes from a checkpoint."""
        start = f"{prefix}frozen."
        weights = {name.removeprefix(start): value for name, value in state_dict.items() if name.startswith(start)}
        if weights and self.frozen is None:
            with suppress(KeyError):  # torch then names the weights that have no place
                self._attach(ResNet(weights))
        super()._load_from_state_dict(state_dict, prefix, *rest)
