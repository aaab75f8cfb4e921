"""A bound on the parity gap of any model of the codes.

The gap between two groups' rates of a decision is at most the total variation distance between their codes. On given
rows, each group's codes are a known mixture of Gaussians. The distance between those mixtures errs high on average,
being convex, and one row moves it by at most 1/n of its group. McDiarmid's inequality does the rest.
"""

import math

import numpy as np
import torch
from torch import Tensor

from fairswae._support.errors import require
from fairswae.data.balancing import at_most, class_members

RISK = 0.05
#: The share of the risk that is spent on the sampling by which the distance is worked out.
SAMPLING_SHARE = 0.1
#: Of all groups together: the rows that are used, and the points at which their densities are compared.
MAX_ROWS, POINTS = 60_000, 24_000
MAX_GROUPS = 200
_PAIRS_AT_ONCE = 2**21


def parity_bound(means: Tensor, spread: float, labels: Tensor) -> float:
    """With 95% confidence, no model of the codes `means + spread · noise` has a larger gap between two groups."""
    labels = labels.unique(return_inverse=True)[1]
    count = int(labels.max()) + 1 if len(labels) else 0
    require(count >= 2, "a parity gap needs rows of two groups or more")
    require(count <= MAX_GROUPS, f"{count:,} groups are past the limit of {MAX_GROUPS} for a bound")
    if not spread:
        return 1.0
    kept = at_most(labels, [MAX_ROWS // count] * count, "certificate")
    scaled = ((means - means.mean(0)) / spread).float().cpu()[kept]
    groups = [scaled[rows] for rows in class_members(labels[kept])]
    draws, risk = max(POINTS // count, 500), RISK / math.comb(count, 2)
    generator = torch.Generator().manual_seed(0)
    surplus = torch.stack([_surplus(groups, own, draws, generator) for own in range(count)]).double()
    both = (surplus + surplus.transpose(0, 1)) / 2  # (K, K, draws), each of which has the distance as its mean
    log = math.log(2 / (SAMPLING_SHARE * risk))
    sampled = both.mean(2) + (2 * both.var(2) * log / draws).sqrt() + 7 * log / (3 * (draws - 1))  # Maurer and Pontil
    inverse = 1 / np.array(list(map(len, groups)))
    slack = np.sqrt((inverse[:, None] + inverse) * -math.log((1 - SAMPLING_SHARE) * risk) / 2)
    return min(float((sampled.numpy() + slack)[np.triu_indices(count, 1)].max()), 1.0)


def _surplus(groups: list[Tensor], own: int, draws: int, generator: torch.Generator) -> Tensor:
    """(K, draws) values of max(1 − q/p, 0), at points from the density p of one group, for the density q of each."""
    centres = groups[own][torch.randint(len(groups[own]), (draws,), generator=generator)]
    points = centres + torch.randn(centres.shape, generator=generator)
    densities = torch.stack([_log_density(points, rows) for rows in groups])
    return (1 - (densities - densities[own]).exp()).clamp_min(0)


def _log_density(points: Tensor, centres: Tensor) -> Tensor:
    """Of a mixture of unit Gaussians, up to a term that depends on the point alone."""
    halves, parts = centres.square().sum(1) / 2, []
    for part in points.split(max(_PAIRS_AT_ONCE // len(centres), 1)):
        logits = torch.addmm(-halves, part, centres.T)
        top = logits.amax(1, keepdim=True)
        parts.append(top[:, 0] + logits.sub_(top).clamp_min_(-60).exp_().mean(1).log())  # tinier numbers are slow
    return torch.cat(parts)
