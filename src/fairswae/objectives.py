"""Reductions of the (K, L) cost matrix to one loss.

`costs[k, l]` is W_p^p between the barycenter and marginal k along direction l.

>>> costs = torch.tensor([[1.0, 3.0], [4.0, 2.0]])
>>> [float(objective(costs)) for objective in (USWB(), MFSWB(lam=1.0), SMFSWB(), USMFSWB())]
[2.5, 3.5, 3.0, 3.5]
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from fairswae._support.errors import InputError, require

__all__ = ["ESMFSWB", "MFSWB", "SMFSWB", "SWB", "USMFSWB", "USWB", "Objective"]


def mean_pairwise_gap(values: Tensor) -> Tensor:
    """The mean of |values[i] − values[j]| over pairs i < j of a (K,) tensor: the paper's F."""
    count = len(values)
    return (values[:, None] - values).abs().sum() / max(count * (count - 1), 1)


class Objective(nn.Module):
    """Base of all objectives. A subclass defines `forward`: (K, L) costs → scalar."""

    def __call__(self, costs: Tensor) -> Tensor:
        if costs.ndim != 2 or costs.numel() == 0:
            raise InputError(f"costs must have shape (marginals, directions), got {tuple(costs.shape)}")
        return super().__call__(costs)


class SWB(Objective):
    """Σₖ ωₖ · meanₗ costs: the ordinary sliced Wasserstein barycenter.

    Args:
        weights: One number for each marginal, scaled here to sum to one. A larger weight pulls the
            barycenter nearer to its marginal.
    """

    def __init__(self, weights: Sequence[float]) -> None:
        super().__init__()
        self.weights = [float(weight) for weight in weights]
        require(
            0 < sum(self.weights) < math.inf and min(self.weights) >= 0,
            f"weights must be finite, not negative and not all zero, got {self.weights}",
        )

    def forward(self, costs: Tensor) -> Tensor:
        require(len(costs) == len(self.weights), f"{len(self.weights)} weights for {len(costs)} marginals")
        return costs.mean(1) @ costs.new_tensor(self.weights) / sum(self.weights)


class USWB(Objective):
    """meanₖ meanₗ costs: the uniform barycenter, which sits near the majority of its marginals."""

    def forward(self, costs: Tensor) -> Tensor:
        return costs.mean()


class MFSWB(Objective):
    """meanₖ s + λ · mean over i < j of |sᵢ − sⱼ|, with s = meanₗ costs: the dual of Definition 1.

    Args:
        lam: λ, the price of unequal distances. Zero gives USWB.
    """

    def __init__(self, lam: float = 1.0) -> None:
        super().__init__()
        require(0 <= lam < math.inf, f"lam must be zero or more, got {lam}")
        self.lam = lam

    def forward(self, costs: Tensor) -> Tensor:
        distances = costs.mean(1)
        return distances.mean() + self.lam * mean_pairwise_gap(distances)


class SMFSWB(Objective):
    """maxₖ meanₗ costs: s-MFSWB, the distance to the furthest marginal."""

    def forward(self, costs: Tensor) -> Tensor:
        return costs.mean(1).amax()


class USMFSWB(Objective):
    """meanₗ maxₖ costs: us-MFSWB, whose gradient estimate is unbiased."""

    def forward(self, costs: Tensor) -> Tensor:
        return costs.amax(0).mean()


class ESMFSWB(Objective):
    """Σₗ softmax(m / T)ₗ · mₗ, with m = maxₖ costs: es-MFSWB, which stresses the least fair directions.

    The gradient flows through the softmax.

    Args:
        temperature: T, in the units of the costs. Far above them this is us-MFSWB; far below, only the
            worst direction counts. The paper has T = 1.
    """

    def __init__(self, temperature: float = 1.0) -> None:
        super().__init__()
        require(temperature > 0, f"temperature must be positive, got {temperature}")
        self.temperature = temperature

    def forward(self, costs: Tensor) -> Tensor:
        worst = costs.amax(0)
        return (torch.softmax(worst / self.temperature, 0) * worst).sum()
