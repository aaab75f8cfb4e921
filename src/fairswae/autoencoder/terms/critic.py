"""A discriminator that tells decoded images from real ones, which makes the decoder draw sharp, plausible detail."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.func import functional_call
from torch.nn import functional

from fairswae._support.errors import note, require
from fairswae.autoencoder.backbones.backbone import Backbone
from fairswae.autoencoder.domain import Domain
from fairswae.autoencoder.networks.base import require_sizes
from fairswae.autoencoder.terms.classifier import AuxiliaryClassifier
from fairswae.autoencoder.terms.critic_heads import feature_head, pixel_head
from fairswae.autoencoder.terms.step import SampleJudge, Step
from fairswae.autoencoder.terms.views import draw_views, viewed
from fairswae.parts import Context
from fairswae.sliced.terms import FunctionTerm

#: The share of the steps over which the critic's weight rises from zero.
WARMUP = 0.1


class FeatureMaps(NamedTuple):
    """What the critic looks at: one (N, Cᵢ, Hᵢ, Wᵢ) map for each of its heads."""

    real: list[Tensor]
    generated: list[Tensor]


class HingeLosses(NamedTuple):
    """One loss for each image. The first two have gradients for the critic alone, and the last for the images."""

    on_real: Tensor
    on_generated: Tensor
    fooling: Tensor


class Critic(SampleJudge):
    """A GAN's discriminator, with one small head on each feature map, as in Projected GAN (Sauer et al., 2021).

    The maps are those of the model's backbone, which a `Perceptual` loss brings. Without one, a deeper head sees the
    pixels. If the decoder is conditional, so is the critic.

    Args:
        weight: The weight of the decoder's adversarial loss.
        draws: Samples from the prior that are decoded and judged at each step, beside the reconstructions.
        width: The channels of a head.
        augment: How far each judged image is stretched, shifted and recoloured at random. Above zero, half are
            mirrored too. 1 suits photographs.
        translations: The share of the draws that are codes of real images instead, decoded as a random class. It
            needs `draws`.
        reading: The weight of an auxiliary classifier loss, which the decoder pays when a linear classifier of the
            backbone's features takes an image for another class. It needs a backbone. This and `translations` are
            off if the decoder is not conditional.
    """

    auxiliary = True
    # For pickles of release 0.2.
    augment = 0.0
    translations = 0.0
    reading = 0.0
    _codes_are_maps = False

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
        self.augment = augment
        self.translations = translations
        self.reading = reading
        self.heads = nn.ModuleList()
        self.reader: AuxiliaryClassifier | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "reader" not in state["_modules"]:  # release 0.2 had none
            state = {"reader": None} | state
        super().__setstate__(state)

    # Its life in a model

    def link_parts(self, context: Context) -> None:
        domain = context.get(Domain)
        domain.require_pictures(f"a critic judges images, not {domain.noun}")
        self._extractor = context.find(Backbone) or _PixelFeatures()
        self._conditional = context.conditional
        self._codes_are_maps = context.codes_are_maps

    def unmet_needs(self, context: Context) -> list[str]:
        if context.codes_are_maps and self.draws and not (context.conditional and self.translations == 1):
            return [
                "no map can be drawn from the prior, so all the critic's draws must be translations by a conditional "
                "decoder. Pass --model.critic.translations=1, or --model.critic.draws=0"
            ]
        if not context.conditional:
            if self.reading or self.translations:
                note("the critic's reading and translations are off, since the decoder is not given the label")
            return []
        needs = []
        if self.reading and context.find(Backbone) is None:
            needs.append(
                "the critic's reading needs a backbone's features. "
                "Pass --model.reconstruction=Perceptual, or --model.critic.reading=0"
            )
        if self.translations and not self.draws:
            needs.append(
                "the critic's translations are a share of its draws, and it has none. "
                "Pass --model.critic.draws=16, or --model.critic.translations=0"
            )
        return needs

    def build_training_layers(self, context: Context) -> None:
        if self.heads:
            return
        with torch.no_grad():
            blank = torch.zeros(1, *context.shapes[:3])
            (maps,) = self._extractor.resized_features(blank, jitter=self.training)
        classes = context.shapes.classes if context.conditional else 1
        self.build([features.shape[1] for features in maps], classes)

    def build(self, channels: Sequence[int], classes: int) -> None:
        """Make the heads.

        Args:
            channels: Of each feature map. A lone map is the image itself.
            classes: K, or 1 for a critic that ignores the label.
        """
        if len(channels) == 1:
            self.heads.append(pixel_head(channels[0], self.width, classes))
            return
        for index, count in enumerate(channels):
            stride = 2 if index == 0 else 1
            self.heads.append(feature_head(count, self.width, classes, stride))
        if self.reading and classes > 1:
            self.reader = AuxiliaryClassifier(channels[-1], classes)

    def choose_sources(self, prior_codes: Tensor, total: int) -> Tensor | None:
        if not (self.translations and self._conditional):
            return None
        rows = torch.randint(total, (self.draws,), device=prior_codes.device)
        is_translation = torch.rand_like(prior_codes[:, 0]) < self.translations
        return torch.where(is_translation, rows, -1)

    def loss_terms(self, context: Context) -> Mapping[str, nn.Module]:
        warmup = context.warmed_up(WARMUP)
        terms = {
            "fooling": FunctionTerm(self._fooling_loss, self.weight * warmup, in_validation=False),
            "critic": FunctionTerm(self._critic_loss, 1.0, in_validation=False),
        }
        if self.reader is not None:
            terms["reading"] = FunctionTerm(self._classifier_loss, self.reading * warmup, in_validation=False)
        return terms

    # Its computation

    def forward(self, maps: Sequence[Tensor], labels: Tensor) -> list[Tensor]:
        """Score images by their features.

        Args:
            maps: One (N, Cᵢ, Hᵢ, Wᵢ) feature map for each head.
            labels: (N,) class indices.

        Returns:
            For each map, (N, places) scores, which are high for real images.
        """
        return [head(features, labels) for head, features in zip(self.heads, maps, strict=True)]

    def losses(self, real: Sequence[Tensor], generated: Sequence[Tensor], labels: Tensor) -> HingeLosses:
        """Compute both players' hinge losses, with gradients that are so separated that one optimizer serves.

        Args:
            real: The feature maps of N real images.
            generated: Those of M generated images.
            labels: (N + M,) classes of the real images, then of the generated ones.

        Returns:
            (N,), (M,) and (M,) losses.
        """
        count = len(real[0])
        joined = [torch.cat([ours, theirs.detach()]) for ours, theirs in zip(real, generated, strict=True)]
        scores = self(joined, labels)
        frozen = {name: weight.detach() for name, weight in self.named_parameters()}
        frozen_scores = functional_call(self, frozen, (generated, labels[count:]))

        real_losses = [(1 - places[:count]).relu() for places in scores]
        generated_losses = [(1 + places[count:]).relu() for places in scores]
        fooling_losses = [-places for places in frozen_scores]
        on_real, on_generated, fooling = map(_mean_by_image, (real_losses, generated_losses, fooling_losses))
        if self.reader is not None:
            on_real = on_real + self.reader.training_loss(real[-1], labels[:count])
        return HingeLosses(on_real, on_generated, fooling)

    def feature_maps(self, step: Step) -> FeatureMaps:
        """Compute the features of this rank's real and decoded images. An image and its reconstruction share a view."""
        real = step.local_targets
        generated = step.domain.copies(step.decoded.outputs)
        if not (self.augment and self.training):
            return FeatureMaps(*self._extractor.resized_features(real, generated, jitter=self.training))

        groups = (step.decoded.reconstructed, step.decoded.generated)
        height, width = self._extractor.input_size(real)
        max_zoom = real.shape[2] / height
        views = torch.cat([draw_views(rows.count, self.augment, generated, max_zoom)[rows.local] for rows in groups])
        real = viewed(real, views[: len(real)], height, width).to(generated.dtype)
        generated = viewed(generated, views, height, width).to(generated.dtype)
        return FeatureMaps(self._extractor.features(real), self._extractor.features(generated))

    def _hinge_losses(self, step: Step) -> HingeLosses:
        real, generated = step.once(self.feature_maps)
        labels = step.decoded.labels
        real_labels = labels[: len(real[0])]
        return self.losses(real, generated, torch.cat([real_labels, labels]))

    def _critic_loss(self, step: Step) -> Tensor:
        losses = step.once(self._hinge_losses)
        on_real = step.decoded.reconstructed.gather(losses.on_real.to(step.codes.dtype)).mean()
        on_generated = step.decoded.gather(losses.on_generated.to(step.codes.dtype)).mean()
        return on_real + on_generated

    def _fooling_loss(self, step: Step) -> Tensor:
        losses = step.once(self._hinge_losses)
        return step.decoded.gather(losses.fooling.to(step.codes.dtype)).mean()

    def _classifier_loss(self, step: Step) -> Tensor:
        assert self.reader is not None
        decoded = step.decoded
        features = step.once(self.feature_maps).generated[-1]
        errors = decoded.gather(self.reader.decoder_loss(features, decoded.labels).to(step.codes.dtype))
        labels = decoded.gather(decoded.labels)
        losses = self.reader.class_weights(labels) * errors
        samples = slice(decoded.reconstructed.count, None)
        # The reconstruction of a map is to be the photograph itself, however untypical of its class that is.
        loss = losses[samples].sum() / len(losses) if self._codes_are_maps else losses.mean()
        if self.training:
            self.reader.update_errors(errors[samples], labels[samples])
        return loss

    def _load_from_state_dict(self, state_dict: dict[str, Tensor], prefix: str, *rest: Any) -> None:
        """Take the sizes from a checkpoint, so that opening one needs no backbone."""
        if not self.heads:
            first_layers = [
                weight
                for name, weight in state_dict.items()
                if name.startswith(prefix) and name.endswith("layers.0.parametrizations.weight.original")
            ]
            if first_layers:
                classes = len(state_dict[f"{prefix}heads.0.labels"])
                self.build([weight.shape[1] for weight in first_layers], classes)
                self.to(first_layers[0].dtype)
        super()._load_from_state_dict(state_dict, prefix, *rest)


class _PixelFeatures:
    """Stands in for a `Backbone` where the model has none. Its one feature map is the image."""

    def input_size(self, images: Tensor) -> list[int]:
        return list(images.shape[2:])

    def features(self, images: Tensor) -> list[Tensor]:
        height, width = images.shape[2:]
        padding = (0, -width % 8, 0, -height % 8)  # the head halves the image three times
        return [functional.pad(4 * images - 2, padding)]

    def resized_features(self, *batches: Tensor, jitter: bool) -> list[list[Tensor]]:
        return [self.features(images) for images in batches]


def _mean_by_image(losses: list[Tensor]) -> Tensor:
    """Each head's (N, places) losses → (N,) means over the places and the heads."""
    return torch.stack([places.mean(1) for places in losses]).mean(0)
