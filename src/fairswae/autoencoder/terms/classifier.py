"""An auxiliary classifier (Odena et al., 2017), which must take a decoded image for the class that was asked for."""

import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy, layer_norm

from fairswae.autoencoder.networks.base import one_hot

#: The penalty on the squared norm of a class's weights, which keeps them from overfitting a few images.
WEIGHT_DECAY = 0.2
#: The share of a class's running error that outlasts one more sample of it.
MOMENTUM = 0.98


class AuxiliaryClassifier(nn.Module):
    """A linear classifier on the mean of a feature map. It learns from real images alone, so it is no opponent.

    Args:
        channels: C, of the feature map.
        classes: K.

    Attributes:
        labels: (K, C) weights. By this name, fine-tuning knows that they have a row for each class.
        errors: (K,) running means of its cross-entropy on each class's generated samples.
    """

    errors: Tensor

    def __init__(self, channels: int, classes: int) -> None:
        super().__init__()
        self.labels = nn.Parameter(torch.zeros(classes, channels))
        self.register_buffer("errors", torch.ones(classes))

    def training_loss(self, real: Tensor, labels: Tensor) -> Tensor:
        """The loss that the classifier learns by.

        Args:
            real: (N, C, H, W) features of real images.
            labels: (N,) classes that they have.

        Returns:
            (N,) losses.
        """
        return _cross_entropy(real, labels, self.labels) + WEIGHT_DECAY * self.labels.square().sum(1).mean()

    def decoder_loss(self, generated: Tensor, labels: Tensor) -> Tensor:
        """The loss that the decoder learns by.

        Args:
            generated: (N, C, H, W) features of decoded images.
            labels: (N,) classes that were asked for.

        Returns:
            (N,) cross-entropies, with gradients for the images alone.
        """
        return _cross_entropy(generated, labels, self.labels.detach())

    def class_weights(self, labels: Tensor) -> Tensor:
        """(N,) weights for (N,) labels: high for classes that were lately misclassified, and one on average."""
        squares = self.errors.square() + 1e-4
        return (squares / squares.mean())[labels]

    def update_errors(self, errors: Tensor, labels: Tensor) -> None:
        """Move the running errors towards those of a step's samples.

        Args:
            errors: (N,) results of `decoder_loss`.
            labels: (N,) classes that were asked for.
        """
        members = one_hot(labels, len(self.errors), self.errors.dtype)
        counts = members.sum(0)
        means = (members * errors.detach()[:, None]).sum(0) / counts
        change = (1 - MOMENTUM**counts) * (means - self.errors)
        self.errors += change.nan_to_num(0, 0, 0)  # a class had no sample, or a gradient scaler skips this step


def _cross_entropy(maps: Tensor, labels: Tensor, weights: Tensor) -> Tensor:
    pooled = layer_norm(maps.mean((2, 3)), maps.shape[1:2])
    return cross_entropy(pooled @ weights.T, labels, reduction="none")
