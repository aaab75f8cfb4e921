"""Noise whose variance the encoder chooses for each input, as in a variational autoencoder."""

import math
from collections.abc import Mapping

from torch import Tensor, nn

from fairswae._support.errors import require
from fairswae.autoencoder.codes.noise import Noise, Posterior
from fairswae.autoencoder.terms.step import Step
from fairswae.parts import Context
from fairswae.sliced.priors import Gaussian, Prior
from fairswae.sliced.terms import FunctionTerm

#: Bounds on the logarithm of a variance, within which half precision neither overflows nor reaches zero.
MIN_LOG_VARIANCE = -16.0
MAX_LOG_VARIANCE = 8.0


class LearnedNoise(Noise):
    """The encoder gives a mean and a log-variance for each dimension, and pays β times the KL divergence to the prior.

    This is the posterior of a VAE (Kingma and Welling, 2014). It switches off the dimensions that reconstruction
    does not need, so that they cannot carry the class. It needs the `Gaussian` prior.

    Args:
        beta: β, as in a β-VAE, whose reconstruction loss is a sum over the pixels. Ours is a mean, so the term's
            weight is β over the number of values in an image.
        warmup: The share of the steps over which β rises from zero. With a high β, that keeps dimensions from being
            switched off before the decoder has learnt to use them.
    """

    outputs_per_dim = 2

    def __init__(self, beta: float = 1.0, warmup: float = 0.0) -> None:
        super().__init__()
        require(0 <= beta < math.inf, f"beta must be zero or more, got {beta}")
        require(0 <= warmup <= 1, f"warmup is a share of the steps, 0 to 1, got {warmup}")
        self.beta = beta
        self.warmup = warmup

    def unmet_needs(self, context: Context) -> list[str]:
        if isinstance(context.get(Prior), Gaussian):
            return []
        return ["LearnedNoise needs the standard normal prior. Pass --model.prior=Gaussian"]

    def forward(self, outputs: Tensor) -> Posterior:
        mean, log_variance = outputs.chunk(2, 1)
        log_variance = log_variance.clamp(MIN_LOG_VARIANCE, MAX_LOG_VARIANCE)
        return Posterior(mean, (log_variance / 2).exp())

    def loss_terms(self, context: Context) -> Mapping[str, nn.Module]:
        shapes = context.shapes
        values = shapes.channels * shapes.height * shapes.width
        weight = context.warmed_up(self.warmup) * self.beta / values
        return {"kl": FunctionTerm(_mean_kl_divergence, weight)}


def _mean_kl_divergence(step: Step) -> Tensor:
    """KL(posterior ‖ standard normal) in nats, averaged over the batch."""
    mean, std = step.local_posterior
    assert isinstance(std, Tensor)
    divergences = (mean.square() + std.square() - 1) / 2 - std.log()
    return step.gather(divergences.sum(1)).mean()
