"""Two well-known terms that take the class out of the latent codes, as baselines for the fair term."""

import math
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn

from fairswae._support.errors import require
from fairswae._support.precision import no_autocast
from fairswae.autoencoder.networks.base import one_hot
from fairswae.autoencoder.terms.step import Step
from fairswae.parts import Context, logged_name
from fairswae.sliced.probe import MAX_CLASSES, OnlineProbe
from fairswae.sliced.terms import FunctionTerm, Term

#: The kernels' squared widths, as multiples of the mean squared distance between two draws from the prior.
KERNEL_SCALES = (0.25, 0.5, 1.0, 2.0)


class _WarmedUpTerm(Term):
    """A term whose weight rises from zero over the first `warmup` share of the steps."""

    def __init__(self, weight: float, warmup: float) -> None:
        super().__init__(weight)
        require(0 <= weight < math.inf, f"a term's weight must be zero or more, got {weight}")
        require(0 <= warmup <= 1, f"warmup is a share of the steps, 0 to 1, got {warmup}")
        self.warmup = warmup

    def loss_terms(self, context: Context) -> Mapping[str, nn.Module]:
        share = context.warmed_up(self.warmup)
        return {logged_name(self): FunctionTerm(self, self.weight * share, self.in_validation)}


class Adversary(_WarmedUpTerm):
    """An adversarial loss, as in Fader networks (Lample et al., 2017).

    A discriminator learns to find the class in recent codes. The encoder pays the cross-entropy between its prediction
    and the uniform distribution. The discriminator is the probe of `ProbeSlices`, and trains itself.

    Args:
        weight: Scales the term.
        warmup: The share of the steps over which the weight rises from zero.
        width: The size of the discriminator's two hidden layers.
        memory: The number of recent codes that it learns from. A checkpoint holds them.
        lr: Its learning rate.
    """

    auxiliary = True
    in_validation = False

    def __init__(
        self, weight: float = 1.0, warmup: float = 0.0, width: int = 256, memory: int = 960, lr: float = 0.004
    ) -> None:
        super().__init__(weight, warmup)
        self.width = width
        self.memory = memory
        self.lr = lr
        self.probe = OnlineProbe(width, memory, lr)

    def build_layers(self, context: Context) -> None:
        shapes = context.shapes
        self.probe.build(shapes.latent_dim, min(shapes.classes, MAX_CLASSES), shapes.code_scale)

    def not_transferred(self, source: Mapping[str, Any], context: Context) -> tuple[str, ...]:
        return ("",)

    def forward(self, step: Step) -> Tensor:
        with no_autocast(step.codes.device):
            return -self.probe(step.codes).log_softmax(1).mean()

    def after_step(self, step: Step) -> None:
        probe = self.probe
        probe.remember(step.codes, step.labels)
        targets = probe.labels % probe.outputs
        probe.learn(probe.codes.to(step.codes), targets, probe.balancing_weights(targets))


class MMD(_WarmedUpTerm):
    """The maximum mean discrepancy between the classes, as in the variational fair autoencoder (Louizos et al., 2016).

    It is the unbiased estimate of MMD², averaged over the pairs of classes in the batch, under a mean of Gaussian
    kernels. A batch needs two codes of a class for that class to count.

    Args:
        weight: Scales the term.
        warmup: The share of the steps over which the weight rises from zero.
        bandwidth: The factor on the kernels' widths, which at 1 are about the distance between two codes.
    """

    def __init__(self, weight: float = 1.0, warmup: float = 0.0, bandwidth: float = 1.0) -> None:
        super().__init__(weight, warmup)
        require(0 < bandwidth < math.inf, f"bandwidth must be positive, got {bandwidth}")
        self.bandwidth = bandwidth

    def link_parts(self, context: Context) -> None:
        shapes = context.shapes
        self._classes = shapes.classes
        self._typical_squared_distance = 2 * shapes.latent_dim * shapes.code_scale**2

    def forward(self, step: Step) -> Tensor:
        with no_autocast(step.codes.device):
            members = one_hot(step.labels, self._classes, step.codes.dtype)
            members = members * (members.sum(0) >= 2)
            sizes = members.sum(0).clamp_min(2)
            present = members.any(0).sum()

            # Each class's mean kernel with itself, and the sum of those between two different classes.
            kernel = self._kernel(step.codes)
            sums_within = ((kernel @ members) * members).sum(0)
            within = (sums_within / (sizes * (sizes - 1))).sum()
            shares = members @ (1 / sizes)
            between = shares @ (kernel @ shares) - (sums_within / sizes.square()).sum()

            pairs = (present * (present - 1)).clamp_min(1)
            return 2 * ((present - 1) * within - between) / pairs

    def _kernel(self, codes: Tensor) -> Tensor:
        """The (N, N) kernel values, with zeros on the diagonal."""
        norms = codes.square().sum(1)
        squared_distances = (norms[:, None] + norms - 2 * codes @ codes.T).clamp_min(0)
        scaled = squared_distances / (self.bandwidth**2 * self._typical_squared_distance)
        kernel = sum((-scaled / scale).exp() for scale in KERNEL_SCALES) / len(KERNEL_SCALES)
        return kernel * (1 - torch.eye(len(codes), device=codes.device, dtype=codes.dtype))
