"""Latent priors: what every class's latent codes should cover."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn.functional import normalize

from fairswae._support.errors import require
from fairswae.sliced import quantiles
from fairswae.sliced.blocks import SizeGroups, check_clouds, in_blocks
from fairswae.sliced.constants import constants
from fairswae.sliced.costs import sliced_costs
from fairswae.sliced.transport import uniform_costs

MAX_DIM = 65_536
# For p ≠ 2 there is no closed form over a bin, so the prior stands as at least this many quantiles.
QUADRATURE_POINTS = 2048


class Prior(nn.Module):
    """Base of the priors. A subclass defines `draw`, with a global random generator.

    Args:
        dim: h, the size of a code.
    """

    anchor: Tensor

    def __init__(self, dim: int = 2) -> None:
        super().__init__()
        require(1 <= dim <= MAX_DIM, f"prior: dim must be 1 to {MAX_DIM:,}, got {dim}")
        self.dim = dim
        # Holds no value. It follows `.to()`, so that samples land beside the model.
        self.register_buffer("anchor", torch.zeros(()), persistent=False)

    def draw(self, n: int) -> Tensor:
        """Draw (n, dim) points, on any device and in any dtype."""
        raise NotImplementedError

    def sample(self, n: int) -> Tensor:
        """Draw (n, dim) points, on the prior's device and in its dtype."""
        require(n >= 0, f"cannot draw {n} samples")
        points = torch.as_tensor(self.draw(n))
        require(points.shape == (n, self.dim), f"the prior drew {tuple(points.shape)}, not ({n}, {self.dim})")
        return points.to(self.anchor)

    def costs(self, marginals: Sequence[Tensor] | Tensor, directions: Tensor, p: float = 2) -> Tensor:
        """The sliced transport costs from this prior to K clouds.

        Unless its quantiles are known, the prior is one sample that is as large as the largest cloud.

        Args:
            marginals: K clouds of shape (mₖ, dim), or one (K, m, dim) tensor.
            directions: (L, dim) vectors, usually of unit length.
            p: The order, at least 1.

        Returns:
            The (K, L) costs, as `sliced_costs` defines them.
        """
        sample = self.sample(max(map(len, marginals), default=0))
        return sliced_costs(sample, marginals, directions, p)


class SampledPrior(Prior):
    """A prior given by any function that draws from it.

    Args:
        sampler: n → (n, dim) points. In a config, the function's import path.
        dim: h, the size of a code.

    >>> SampledPrior(lambda n: torch.rand(n, 3), dim=3).sample(5).shape
    torch.Size([5, 3])
    """

    def __init__(self, sampler: Callable[..., Any], dim: int = 2) -> None:
        super().__init__(dim)
        self.sampler = sampler

    def draw(self, n: int) -> Tensor:
        return self.sampler(n)


class SymmetricPrior(Prior):
    """A prior that looks the same along every direction, so that its quantiles are computed once.

    Args:
        dim: h, the size of a code.
        exact: Compare codes with the exact quantiles, which saves a sort and all of the prior's noise.
            False draws samples at each step, as the paper does.
    """

    def __init__(self, dim: int = 2, exact: bool = True) -> None:
        super().__init__(dim)
        self.exact = exact

    @staticmethod
    def projection(levels: NDArray, dim: int) -> tuple[NDArray, float]:
        """Describe the distribution of one coordinate.

        Args:
            levels: (n,) numbers from 0 to 1.
            dim: h, the size of a code.

        Returns:
            The (n,) integrals of its quantile function up to each level, and its variance.
        """
        raise NotImplementedError

    def costs(self, marginals: Sequence[Tensor] | Tensor, directions: Tensor, p: float = 2) -> Tensor:
        if not self.exact:
            return super().costs(marginals, directions, p)
        require(len(marginals) > 0, "there must be at least one marginal")
        clouds, directions = check_clouds(list(marginals), directions, p)
        require(clouds[0].shape[1] == self.dim, f"codes of size {clouds[0].shape[1]}, prior of dim {self.dim}")
        groups = SizeGroups(clouds)

        def bin_count(points: int) -> int:
            if p == 2:
                return points
            return points * math.ceil(QUADRATURE_POINTS / points)

        def to_prior(sorted_codes: Tensor) -> Tensor:
            count = bin_count(sorted_codes.shape[-1])
            means, variance_within = constants(_bins, self.projection, self.dim, count, like=sorted_codes)
            costs = uniform_costs(means, sorted_codes, p)
            return costs + variance_within if p == 2 else costs

        width = sum(bin_count(size) * len(group) for size, group in groups.members.items())
        unit_costs = in_blocks(partial(groups.map_sorted, to_prior), normalize(directions), width)
        return unit_costs * directions.norm(dim=1).pow(p)

    def _normal(self, n: int) -> Tensor:
        return torch.randn(n, self.dim, device=self.anchor.device, dtype=self.anchor.dtype)

    def _uniform(self, n: int) -> Tensor:
        return torch.rand(n, 1, device=self.anchor.device, dtype=self.anchor.dtype)


class RadialBall(SymmetricPrior):
    """The paper's prior: the unit ball with a uniform *radius*, so denser in the middle."""

    def draw(self, n: int) -> Tensor:
        return normalize(self._normal(n)) * self._uniform(n)

    @staticmethod
    def projection(levels: NDArray, dim: int) -> tuple[NDArray, float]:
        return quantiles.radial_ball_integral(levels, dim), 1 / (3 * dim)


class UniformBall(SymmetricPrior):
    """The unit ball, with the same density everywhere."""

    def draw(self, n: int) -> Tensor:
        return normalize(self._normal(n)) * self._uniform(n).pow(1 / self.dim)

    @staticmethod
    def projection(levels: NDArray, dim: int) -> tuple[NDArray, float]:
        return Sphere.projection(levels, dim + 2)  # dropping two coordinates of a sphere fills a ball


class Sphere(SymmetricPrior):
    """The surface of the unit ball."""

    def draw(self, n: int) -> Tensor:
        return normalize(self._normal(n))

    @staticmethod
    def projection(levels: NDArray, dim: int) -> tuple[NDArray, float]:
        return quantiles.sphere_integral(levels, dim), 1 / dim


class Gaussian(SymmetricPrior):
    """The standard normal distribution."""

    def draw(self, n: int) -> Tensor:
        return self._normal(n)

    @staticmethod
    def projection(levels: NDArray, dim: int) -> tuple[NDArray, float]:
        return quantiles.gaussian_integral(levels), 1.0


def _bins(projection: Callable[[NDArray, int], tuple[NDArray, float]], dim: int, count: int) -> tuple[NDArray, NDArray]:
    """The means of `count` equal quantile bins, and the mean variance within a bin."""
    integral, variance = projection(np.linspace(0, 1, count + 1), dim)
    means = np.diff(integral) * count
    variance_within = max(variance - np.square(means).mean(), 0.0)
    return means, np.array(variance_within)
