"""The layers of the critic: one small patch discriminator for each feature map."""

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn.utils.parametrizations import spectral_norm


class Head(nn.Module):
    """Convolutions with spectral normalization, and a projection on the class (Miyato and Koyama, 2018).

    Args:
        convolutions: The hidden layers, in order.
        classes: K. With one, the label is ignored.

    Attributes:
        labels: (K, width, 1, 1) class embeddings.
    """

    def __init__(self, convolutions: list[nn.Conv2d], classes: int) -> None:
        super().__init__()
        self.layers = nn.Sequential()
        for convolution in convolutions:
            self.layers.extend([spectral_norm(convolution), nn.LeakyReLU(0.2)])
        width = convolutions[-1].out_channels
        self.score = nn.Conv2d(width, 1, 1)
        self.labels = nn.Parameter(0.05 * torch.randn(classes, width, 1, 1))

    def forward(self, features: Tensor, labels: Tensor) -> Tensor:
        """Score each place of a feature map.

        Args:
            features: (N, C, H, W) features or pixels.
            labels: (N,) class indices.

        Returns:
            (N, places) scores, which are high for real images.
        """
        hidden = self.layers(features)
        unconditional = self.score(hidden)[:, 0]
        projection = (hidden * self.labels[labels % len(self.labels)]).sum(1)
        return (unconditional + projection).flatten(1)


def pixel_head(channels: int, width: int, classes: int) -> Head:
    """Make a head that halves an image three times.

    Args:
        channels: Of the image.
        width: The channels of its middle layer.
        classes: K.
    """
    widths = [channels, max(width // 2, 1), width, 2 * width]
    return Head([nn.Conv2d(inputs, outputs, 4, 2, 1) for inputs, outputs in pairwise(widths)], classes)


def feature_head(channels: int, width: int, classes: int, stride: int) -> Head:
    """Make a head that narrows a backbone's feature map, and then looks at 3 × 3 places.

    Args:
        channels: Of the feature map.
        width: The channels of its last layer.
        classes: K.
        stride: Of its last layer.
    """
    narrow = min(max(channels * 3 // 8, width // 2, 1), 2 * width)
    return Head([nn.Conv2d(channels, narrow, 1), nn.Conv2d(narrow, width, 3, stride, 1)], classes)
