"""A linear reader of the class, before which decoded images must pass as the class that was asked for."""

import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy, layer_norm

from fairswae.autoencoder.networks.base import one_hot

#: The penalty on the squared length of a class's weights, which keeps them from learning a few images.
DECAY = 0.2
#: The share of a class's running error that outlasts one more draw of it.
MEMORY = 0.98


class Reader(nn.Module):
    """Reads the mean of a map of features. It learns from real images alone, so it is no opponent."""

    errors: Tensor

    def __init__(self, channels: int, classes: int) -> None:
        super().__init__()
        self.labels = nn.Parameter(torch.zeros(classes, channels))
        self.register_buffer("errors", torch.ones(classes))

    def learning(self, real: Tensor, labels: Tensor) -> Tensor:
        """Its own loss on each real image."""
        return _errors(real, labels, self.labels) + DECAY * self.labels.square().sum(1).mean()

    def misread(self, made: Tensor, labels: Tensor) -> Tensor:
        """Its error on each made image, with gradients for the image alone."""
        return _errors(made, labels, self.labels.detach())

    def emphasis(self, labels: Tensor) -> Tensor:
        """Weights with a mean of one over the classes. Those whose draws have lately been misread get the most."""
        squares = self.errors.square() + 1e-4
        return (squares / squares.mean())[labels]

    def follow(self, errors: Tensor, labels: Tensor) -> None:
        """Take in the errors of a step's draws."""
        members = one_hot(labels, len(self.errors), self.errors.dtype)
        counts, sums = members.sum(0), (members * errors.detach()[:, None]).sum(0)
        change = (1 - MEMORY**counts) * (sums / counts - self.errors)
        self.errors += change.nan_to_num(0, 0, 0)  # a class had no draw, or a scaler skips this step


def _errors(maps: Tensor, labels: Tensor, weights: Tensor) -> Tensor:
    return cross_entropy(layer_norm(maps.mean((2, 3)), maps.shape[1:2]) @ weights.T, labels, reduction="none")
