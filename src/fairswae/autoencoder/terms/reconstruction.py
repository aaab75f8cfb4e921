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


class BCEPlusL1(Reconstruction):
    """Mean binary cross-entropy plus mean absolute error, as in the paper."""

    def forward(self, outputs: Tensor, targets: Tensor) -> Tensor:
        return _FusedLosses.apply(outputs, targets)


class MSE(Reconstruction):
    """The mean squared error."""

    def forward(self, outputs: Tensor, targets: Tensor) -> Tensor:
        return (self.output(outputs) - targets).square().flatten(1).mean(1)


class L1(Reconstruction):
    """The mean absolute error."""

    def forward(self, outputs: Tensor, targets: Tensor) -> Tensor:
        return (self.output(outputs) - targets).abs().flatten(1).mean(1)


class Huber(Reconstruction):
    """For tables: the squared error up to 1, and straight beyond. Its sum is divided by the number of columns."""

    def __init__(self, columns: int = 1) -> None:
        super().__init__()
        self.columns = columns

    def forward(self, outputs: Tensor, targets: Tensor) -> Tensor:
        return functional.huber_loss(outputs, targets, reduction="none").sum(1) * (2 / self.columns)


def cross_entropy(logits: Tensor, images: Tensor) -> Tensor:
    """Binary cross-entropy of the reconstruction against the image: `rl`."""
    logits = at_least_float32(logits)
    losses = functional.binary_cross_entropy_with_logits(logits, images.to(logits.dtype), reduction="none")
    return losses.flatten(1).mean(1)


def swapped_cross_entropy(logits: Tensor, images: Tensor) -> Tensor:
    """`rl_paper`: the paper's code swaps prediction and target. torch floors each logarithm at −100."""
    probabilities = at_least_float32(logits).sigmoid()
    log_on, log_off = images.log().clamp_min(-100), torch.log1p(-images).clamp_min(-100)
    return -(probabilities * log_on + (1 - probabilities) * log_off).flatten(1).mean(1)


class _FusedLosses(torch.autograd.Function):
    """Both losses from one sigmoid. Taken apart, they are a fifth of a small network's step."""

    @staticmethod
    def forward(ctx: Any, logits: Tensor, images: Tensor) -> Tensor:
        on = logits.sigmoid()
        gap = on - images  # the gradient of the cross-entropy
        work = gap.sign()
        ctx.save_for_backward(gap.addcmul(work, torch.addcmul(on, on, on, value=-1)))
        # Cross-entropy is max(l, 0) − l·x − log max(p, 1 − p), in which nothing overflows.
        work.mul_(gap).add_(logits.relu()).addcmul_(logits, images, value=-1)
        surer, size = on.sub_(0.5).abs_().add_(0.5).flatten(1), logits.shape[1:].numel()
        # Logarithms are slow, so each takes a product of up to eight factors, which all lie from ½ to 1.
        logs = surer.unflatten(1, (math.gcd(size, 8), -1)).prod(1).log_()
        return (work.flatten(1).sum(1) - logs.sum(1)) / size

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, outer: Tensor) -> tuple[Tensor, None]:
        (slope,) = ctx.saved_tensors
        return slope * (outer / slope.shape[1:].numel()).view(-1, *[1] * (slope.ndim - 1)), None
