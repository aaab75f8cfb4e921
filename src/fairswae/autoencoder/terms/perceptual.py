"""A reconstruction loss on the features of a frozen, pretrained network."""

from collections.abc import Mapping
from functools import cached_property

from torch import Tensor, nn

from fairswae._support.errors import require
from fairswae.autoencoder.backbones.backbone import DEFAULT_NETWORK, Backbone
from fairswae.autoencoder.terms.critic import Critic, FeatureMaps
from fairswae.autoencoder.terms.decoded import ReconstructionTerm
from fairswae.autoencoder.terms.reconstruction import Reconstruction
from fairswae.autoencoder.terms.step import Step
from fairswae.parts import Context, Part


class Perceptual(Reconstruction, Part):
    """A perceptual loss (Johnson et al., 2016): the absolute error of a backbone's features, plus that of the pixels.

    `network`, `size` and `max_size` are shorthand for the model's `Backbone`. One that the model is given comes first.

    Args:
        network: A convolutional network in timm's format: its name on the Hugging Face hub, or its folder.
        size: Images with a shorter side than this are enlarged to it first.
        feature_weight: The weight of the features' error, which is averaged over the backbone's maps.
        pixel_weight: The weight of the pixels' error.
        max_size: Images with a shorter side above this are shrunk to it for the network.
    """

    max_size: int | None = None  # for pickles of releases up to 0.3

    def __init__(
        self,
        network: str = DEFAULT_NETWORK,
        size: int = 48,
        feature_weight: float = 2.0,
        pixel_weight: float = 3.0,
        max_size: int | None = None,
    ) -> None:
        super().__init__()
        require(min(feature_weight, pixel_weight) >= 0, "feature_weight and pixel_weight must be zero or more")
        self.network = network
        self.size = size
        self.feature_weight = feature_weight
        self.pixel_weight = pixel_weight
        self.max_size = max_size
        self.backbone = Backbone(network, size, max_size)

    @cached_property
    def backbone(self) -> Backbone:
        """The frozen network. Pickles of releases up to 0.3 have only its name."""
        return Backbone(self.network, self.size)

    def link_parts(self, context: Context) -> None:
        self.backbone = context.get(Backbone)

    def loss_terms(self, context: Context) -> Mapping[str, nn.Module]:
        critic = context.find(Critic)
        term = ReconstructionTerm(self) if critic is None else _WithCriticFeatures(self, critic)
        return term.loss_terms(context)

    def forward(self, outputs: Tensor, targets: Tensor) -> Tensor:
        generated, real = self.backbone.resized_features(outputs.sigmoid(), targets, jitter=self.training)
        return self.compare(outputs, targets, FeatureMaps(real, generated))

    def compare(self, outputs: Tensor, targets: Tensor, features: FeatureMaps) -> Tensor:
        """Compute the loss where the features are known already.

        Args:
            outputs: (N, C, H, W) logits.
            targets: (N, C, H, W) images in [0, 1].
            features: Of the targets, and of generated images whose first N are the outputs.

        Returns:
            (N,) errors.
        """
        reconstructed = [maps[: len(targets)] for maps in features.generated]
        pairs = zip(reconstructed, features.real, strict=True)
        feature_errors = sum((generated - real).abs().mean((1, 2, 3)) for generated, real in pairs)
        pixel_errors = (outputs.sigmoid() - targets).abs().mean((1, 2, 3))
        return self.feature_weight * feature_errors / len(features.real) + self.pixel_weight * pixel_errors


class _WithCriticFeatures(ReconstructionTerm):
    """Takes the features that the critic sees, since computing them is most of a step."""

    loss: Perceptual

    def __init__(self, loss: Perceptual, critic: Critic) -> None:
        super().__init__(loss)
        self.critic = critic

    def row_errors(self, step: Step, outputs: Tensor, targets: Tensor) -> Tensor:
        return self.loss.compare(outputs, targets, step.once(self.critic.feature_maps))
