"""Reconstruction losses: (the decoder's raw outputs, targets) → (N,) errors. For images, the outputs are logits."""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from torch.autograd.function import once_differentiable
from torch.nn import functional

from fairswae._support.precision import at_least_float32


class Reconstruction(nn.Module):
    """Base of the shipped losses. Any module with the same `forward` serves as well."""

    #: Raw outputs → the scale of the data. A model of other data than images sets its own.
    output: Callable[[Tensor], Tensor] = staticmethod(torch.sigmoid)

    def forward(self, outputs: Tensor, targets: Tensor) -> Tensor:
        """Compare reconstructions with their inputs.

        Args:
            outputs: (N, ...) raw outputs of the decoder.
            targets: (N, ...) inputs: images in [0, 1], or a table's standardised features.

        Returns:
            (N,) errors.
        """
        raise NotImplementedError


class BCEPlusL1(Reconstruction):
    """Mean binary cross-entropy plus mean absolute error, as in the paper."""

    def forward(self, outputs: Tensor, targets: Tensor) -> Tensor:
        return _FusedLosses.apply(outputs, targets)


class BCE(Reconstruction):
    """Mean binary cross-entropy alone, which is the score `rl` and the usual loss of a VAE."""

    def forward(self, outputs: Tensor, targets: Tensor) -> Tensor:
        return cross_entropy(outputs, targets)


class MSE(Reconstruction):
    """The mean squared error."""

    def forward(self, outputs: Tensor, targets: Tensor) -> Tensor:
        return (self.output(outputs) - targets).square().flatten(1).mean(1)


class L1(Reconstruction):
    """The mean absolute error."""

    def forward(self, outputs: Tensor, targets: Tensor) -> Tensor:
        return (self.output(outputs) - targets).abs().flatten(1).mean(1)


class Huber(Reconstruction):
    """Twice the Huber loss, for tables: the squared error up to 1, and linear beyond.

    Args:
        columns: The number of the table's columns, by which the sum over the features is divided.
    """

    def __init__(self, columns: int = 1) -> None:
        super().__init__()
        self.columns = columns

    def forward(self, outputs: Tensor, targets: Tensor) -> Tensor:
        return functional.huber_loss(outputs, targets, reduction="none").sum(1) * (2 / self.columns)


def cross_entropy(logits: Tensor, images: Tensor) -> Tensor:
    """Binary cross-entropy of the reconstruction against the image, which is the score `rl`.

    Args:
        logits: (N, C, H, W) raw outputs of the decoder.
        images: (N, C, H, W) targets in [0, 1].

    Returns:
        (N,) means over the pixels.
    """
    logits = at_least_float32(logits)
    losses = functional.binary_cross_entropy_with_logits(logits, images.to(logits.dtype), reduction="none")
    return losses.flatten(1).mean(1)


def swapped_cross_entropy(logits: Tensor, images: Tensor) -> Tensor:
    """Cross-entropy with prediction and target swapped as in the paper's code, which is the score `rl_paper`.

    Args:
        logits: (N, C, H, W) raw outputs of the decoder.
        images: (N, C, H, W) targets in [0, 1].

    Returns:
        (N,) means over the pixels.
    """
    probabilities = at_least_float32(logits).sigmoid()
    # torch's binary cross-entropy floors each logarithm at −100.
    log_on = images.log().clamp_min(-100)
    log_off = torch.log1p(-images).clamp_min(-100)
    return -(probabilities * log_on + (1 - probabilities) * log_off).flatten(1).mean(1)


class _FusedLosses(torch.autograd.Function):
    """Both losses from one sigmoid. Taken apart, they are a fifth of a small network's step."""

    @staticmethod
    def forward(ctx: Any, logits: Tensor, images: Tensor) -> Tensor:
        size = logits.shape[1:].numel()
        probabilities = logits.sigmoid()
        gaps = probabilities - images  # the gradient of the cross-entropy
        signs = gaps.sign()
        sigmoid_slopes = torch.addcmul(probabilities, probabilities, probabilities, value=-1)
        ctx.save_for_backward(gaps.addcmul(signs, sigmoid_slopes))

        # Cross-entropy is max(l, 0) − l·x − log max(p, 1 − p), in which nothing overflows.
        losses = signs.mul_(gaps)  # the absolute error
        losses.add_(logits.relu()).addcmul_(logits, images, value=-1)
        larger = probabilities.sub_(0.5).abs_().add_(0.5).flatten(1)
        # Logarithms are slow, so each takes a product of up to eight factors, which all lie from ½ to 1.
        logarithms = larger.unflatten(1, (math.gcd(size, 8), -1)).prod(1).log_()
        return (losses.flatten(1).sum(1) - logarithms.sum(1)) / size

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad_losses: Tensor) -> tuple[Tensor, None]:
        (slopes,) = ctx.saved_tensors
        grad_pixels = grad_losses / slopes.shape[1:].numel()
        return slopes * grad_pixels.view(-1, *[1] * (slopes.ndim - 1)), None
