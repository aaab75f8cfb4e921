"""The projections of rotation-symmetric distributions, which are the same along every direction.

Each function gives G(u) = ∫₀ᵘ Q, the integral of the projection's quantile function, at levels u.
Differences of G are the means of quantile bins.
"""

import math
from functools import lru_cache
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

NODES = 2**17  # of the angular quadrature; bin means come out good to about 1e-7


def gaussian_integral(levels: NDArray) -> NDArray:
    """Of the standard normal distribution: minus the density at the quantile."""
    normal = NormalDist()
    return np.array([-normal.pdf(normal.inv_cdf(level)) if 0 < level < 1 else 0.0 for level in levels])


def sphere_integral(levels: NDArray, dim: int) -> NDArray:
    """Of the uniform distribution on the unit sphere in `dim` dimensions."""
    if dim == 1:
        return -np.minimum(levels, 1 - levels)
    _, middles, masses = _half_sphere(dim)
    return _from_upper_tail(levels, masses.cumsum(), (masses * middles).cumsum())


def radial_ball_integral(levels: NDArray, dim: int) -> NDArray:
    """Of U · S, with U uniform on [0, 1] and S a coordinate on the sphere."""
    if dim == 1:
        return levels * (levels - 1)
    # Given S = s > q:  P(U·s > q) = 1 − q/s  and  E[U·s; U·s > q] = (s − q²/s) / 2.
    q, s, masses = _half_sphere(dim)
    inverse = (masses / s).cumsum()
    return _from_upper_tail(levels, masses.cumsum() - q * inverse, ((masses * s).cumsum() - q**2 * inverse) / 2)


@lru_cache(maxsize=8)
def _half_sphere(dim: int) -> tuple[NDArray, NDArray, NDArray]:
    """Cells of a coordinate S = cos φ from 1 down to 0: their lower ends, middles and masses."""
    step = math.pi / 2 / NODES
    angles = (np.arange(NODES) + 0.5) * step
    density = np.sin(angles) ** (dim - 2)
    return np.cos(angles + step / 2), np.cos(angles), density / (2 * density.sum())


def _from_upper_tail(levels: NDArray, mass: NDArray, moment: NDArray) -> NDArray:
    """G of a symmetric distribution, from a table of P(T > q) and E[T; T > q] over falling q ≥ 0."""
    return -np.interp(np.minimum(levels, 1 - levels), np.append(0, mass), np.append(0, moment))
