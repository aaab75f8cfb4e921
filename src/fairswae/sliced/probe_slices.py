"""Slices that a probe aims.

Random slices do not see where classes differ in a code of more than a few numbers. A classifier does. So a small
one learns to tell apart the classes' recent codes and draws from the prior, and its centred logits f₁ … f_L are the
slices:

    costs[k, l] = W_p^p(fₗ♯prior, fₗ♯codes of class k)

An adversarial loss rewards the encoder for making the classifier wrong, which it can do by overshooting. These costs
pull each class onto the prior's quantiles, and are zero only there.
"""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from fairswae.parts import Context
from fairswae.sliced.priors import Prior
from fairswae.sliced.probe import MAX_CLASSES, OnlineProbe
from fairswae.sliced.slicers import Slicer
from fairswae.sliced.sorting import argsort_rows, sort_rows
from fairswae.sliced.transport import power

#: The draws from the prior that the probe learns from at each step, and those that its quantiles come from.
PRIOR_EXAMPLES = 128
PRIOR_QUANTILES = 512


class ProbeSlices(Slicer):
    """Measures each class along the logits of a probe, which is trained on recent codes to find the class.

    There is one slice for each class in the batch, and one for the prior. A batch's codes are ranked among the recent
    codes of their class, so a few of each are enough, and a batch need not hold every class. The probe trains itself
    and needs no optimizer. It has no effect without an objective, and none on the pooled term.

    Use it with `USMFSWB`. Its costs are in squared logits, and start far above the temperature of `ESMFSWB`, which
    then trains on one slice at a time. The codes must change slowly over the steps that the memory spans.

    Args:
        width: The size of the probe's two hidden layers.
        memory: The number of recent codes, of all classes together, that it learns from. A checkpoint holds them.
        lr: The probe's learning rate.

    >>> from fairswae import FairLoss
    >>> loss = FairLoss(slicer=ProbeSlices())
    >>> groups = torch.arange(60) % 3
    >>> values = [float(loss(torch.randn(60, 32) + (groups == 0)[:, None], groups)) for _ in range(20)]
    >>> values[-1] > 100 * values[0]  # it has found where group 0 differs
    True
    """

    def __init__(self, width: int = 256, memory: int = 960, lr: float = 0.004) -> None:
        super().__init__()
        self.width = width
        self.memory = memory
        self.lr = lr
        self.probe = OnlineProbe(width, memory, lr)

    def build(self, dim: int, scale: float, classes: int = MAX_CLASSES) -> None:
        """Make the probe.

        Args:
            dim: h, the size of a code.
            scale: The standard deviation of one coordinate under the prior.
            classes: K, if the labels are known to be 0 to K − 1. Past 251, classes share logits.
        """
        self.probe.build(dim, min(classes, MAX_CLASSES) + 1, scale)

    def build_layers(self, context: Context) -> None:
        shapes = context.shapes
        self.build(shapes.latent_dim, shapes.code_scale, shapes.classes)

    def not_transferred(self, source: Mapping[str, Any], context: Context) -> tuple[str, ...]:
        return ("",)  # it remembers the source's codes, and relearns its weights in a few steps

    def class_costs(self, prior: Prior, codes: Tensor, labels: Tensor, classes: Tensor, p: float = 2) -> Tensor:
        """Measure the classes of a batch. In training, the probe then remembers the batch and takes a step.

        So the probe has not yet learnt from the batch that it measures.

        Args:
            prior: What the classes are compared with.
            codes: (N, h) latent codes.
            labels: (N,) whole numbers that name their classes.
            classes: (K,) the distinct labels.
            p: The order of the costs.

        Returns:
            (K, K + 1) costs. Their values are those of the batch and the memory together, which is less noisy. Their
            gradients are those of the batch.
        """
        probe = self.probe
        prior_logit = probe.outputs - 1
        slices = torch.cat([classes % prior_logit, classes.new_full((1,), prior_logit)])

        def projected(logits: Tensor) -> Tensor:
            chosen = logits[:, slices]
            return (chosen - chosen.mean(1, keepdim=True)).T

        batch = projected(probe(codes))
        with torch.no_grad():
            reference = sort_rows(projected(probe(prior.sample(PRIOR_QUANTILES).to(codes))).contiguous())
            members = labels == classes[:, None]
            recent = batch[:, :0]
            if self.training and not torch.is_inference_mode_enabled():
                earlier = slice(probe.remember(codes, labels), None)
                recent = projected(self._learn(prior, codes)[earlier])
                remembered = (probe.labels[earlier] == classes[:, None]) & (probe.filled[earlier] > 0)
                members = torch.cat([members, remembered], 1)
        return _ranked_costs(batch, recent, members, reference, p)

    def _learn(self, prior: Prior, like: Tensor) -> Tensor:
        """Train the probe on its memory, with the prior as one more class. Returns the memory's earlier logits."""
        probe = self.probe
        prior_logit = probe.outputs - 1
        targets = probe.labels % prior_logit
        codes = torch.cat([probe.codes.to(like), prior.sample(PRIOR_EXAMPLES).to(like)])
        weights = torch.cat([probe.balancing_weights(targets), like.new_full((PRIOR_EXAMPLES,), 1 / PRIOR_EXAMPLES)])
        targets = torch.cat([targets, targets.new_full((PRIOR_EXAMPLES,), prior_logit)])
        return probe.learn(codes, targets, weights)[: self.memory]


def _ranked_costs(batch: Tensor, recent: Tensor, members: Tensor, reference: Tensor, p: float) -> Tensor:
    """Match each class's projections with the prior's, by rank. No shape depends on a value, so a device never waits.

    Args:
        batch: (L, N) projections of the batch, with gradients.
        recent: (L, R) projections of the memory.
        members: (K, N + R) whether each of those rows is of each class. A row may be of none.
        reference: (L, P) sorted projections of the prior.
        p: The order of the costs.

    Returns:
        (K, L) costs.
    """
    count = batch.shape[1]
    membership = members.to(batch.dtype)
    sizes = membership.sum(1, keepdim=True)
    with torch.no_grad():
        values = torch.cat([batch, recent], 1)
        targets = _matched_quantiles(values, members, reference)
        costs = membership @ power(values - targets, p).T / sizes
        # A small sample lies further from the prior by chance, which must not make its class the worst.
        chance = (_gaussian_sampling_cost(sizes) * reference.var(1)) ** (p / 2)
        debiased = costs - (chance - chance.amin(0))

    in_batch = membership[:, :count]
    batch_costs = in_batch @ power(batch - targets[:, :count], p).T / in_batch.sum(1, keepdim=True)
    return (debiased + batch_costs - batch_costs.detach()).clamp_min(0)


def _matched_quantiles(values: Tensor, members: Tensor, reference: Tensor) -> Tensor:
    """Give the ith lowest of a class's n values the mean of the ith of n equal bins of the reference.

    Args:
        values: (L, M) projections.
        members: (K, M) whether each is of each class.
        reference: (L, P) sorted projections of the prior.

    Returns:
        (L, M) targets. Those of rows in no class mean nothing.
    """
    # Rows in no class make up one more group, which comes first.
    numbers = torch.arange(1, len(members) + 1, device=values.device)
    groups = (members * numbers[:, None]).sum(0)
    sizes = torch.cat([(groups == 0).sum()[None], members.sum(1)])
    starts = sizes.cumsum(0) - sizes

    by_value = argsort_rows(values)
    order = by_value.gather(1, argsort_rows(groups[by_value].float()))  # by group, and within it by value
    positions = torch.arange(values.shape[1], device=values.device).expand_as(order)
    ranks = torch.empty_like(order).scatter_(1, order, positions) - starts[groups]

    bins = sizes[groups].to(values.dtype)
    upper = _quantile_integral(reference, (ranks + 1) / bins)
    lower = _quantile_integral(reference, ranks / bins)
    return (upper - lower) * bins


def _quantile_integral(reference: Tensor, levels: Tensor) -> Tensor:
    """∫₀ᵘ Q for the quantile functions Q of (L, P) sorted values, at (L, M) levels u."""
    count = reference.shape[1]
    positions = levels * count
    whole = positions.long().clamp_max(count - 1)
    sums_before = reference.cumsum(1) - reference
    return (sums_before.gather(1, whole) + (positions - whole) * reference.gather(1, whole)) / count


def _gaussian_sampling_cost(sizes: Tensor) -> Tensor:
    """About the mean squared gap between n sorted standard normal draws and the means of their n bins."""
    return (1 + sizes.log().log1p()) / sizes
