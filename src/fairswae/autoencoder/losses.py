"""Reconstruction losses. They take logits, which are safe under mixed precision. Each gives (N,) means."""

import torch
from torch import Tensor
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


def swapped_cross_entropy(logits: Tensor, images: Tensor) -> Tensor:
    """`rl_paper`: the paper's code swaps prediction and target. torch floors each logarithm at −100."""
    probabilities = at_least_float32(logits).sigmoid()
    log_on, log_off = images.log().clamp_min(-100), torch.log1p(-images).clamp_min(-100)
    return -(probabilities * log_on + (1 - probabilities) * log_off).flatten(1).mean(1)
