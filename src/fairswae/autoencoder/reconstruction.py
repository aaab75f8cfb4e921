"""Reconstruction losses. They take logits, which are safe under mixed precision. Each gives (N,) means."""

from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable
from torch.nn import functional

from fairswae.precision import at_least_float32


def cross_entropy(logits: Tensor, images: Tensor) -> Tensor:
    """Binary cross-entropy of the reconstruction against the image: `rl`."""
    logits = at_least_float32(logits)
    losses = functional.binary_cross_entropy_with_logits(logits, images.to(logits.dtype), reduction="none")
    return losses.flatten(1).mean(1)


def absolute_error(logits: Tensor, images: Tensor) -> Tensor:
    """The L1 distance between the reconstruction and the image."""
    return (at_least_float32(logits).sigmoid() - images).abs().flatten(1).mean(1)


def reconstruction_error(logits: Tensor, images: Tensor) -> Tensor:
    """What training minimises: `cross_entropy` plus `absolute_error`, differentiable in the logits."""
    logits = at_least_float32(logits)
    return _Reconstruction.apply(logits, images.to(logits.dtype))


def swapped_cross_entropy(logits: Tensor, images: Tensor) -> Tensor:
    """`rl_paper`: the paper's code swaps prediction and target. torch floors each logarithm at −100."""
    probabilities = at_least_float32(logits).sigmoid()
    log_on, log_off = images.log().clamp_min(-100), torch.log1p(-images).clamp_min(-100)
    return -(probabilities * log_on + (1 - probabilities) * log_off).flatten(1).mean(1)


class _Reconstruction(torch.autograd.Function):
    """Both losses from one sigmoid. Taken apart, they are a fifth of a small network's step."""

    @staticmethod
    def forward(ctx: Any, logits: Tensor, images: Tensor) -> Tensor:
        on = logits.sigmoid()
        slope = on - images  # the gradient of the cross-entropy
        work = slope.sign()
        slope.addcmul_(work, torch.addcmul(on, on, on, value=-1))
        ctx.save_for_backward(slope)
        # Cross-entropy is max(l, 0) − l·x − log max(p, 1 − p), in which nothing overflows.
        work.mul_(on - images).add_(logits.relu()).addcmul_(logits, images, value=-1)
        return work.sub_(on.sub_(0.5).abs_().add_(0.5).log_()).flatten(1).mean(1)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, outer: Tensor) -> tuple[Tensor, None]:
        (slope,) = ctx.saved_tensors
        return slope * (outer / slope.shape[1:].numel()).view(-1, *[1] * (slope.ndim - 1)), None
