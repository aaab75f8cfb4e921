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
    """G of the standard normal distribution, which is minus the density at the quantile.

    Args:
        levels: (n,) numbers from 0 to 1.

    Returns:
        (n,) values of G.
    """
    normal = NormalDist()
    return np.array([-normal.pdf(normal.inv_cdf(level)) if 0 < level < 1 else 0.0 for level in levels])


def sphere_integral(levels: NDArray, dim: int) -> NDArray:
    """G of the uniform distribution on the unit sphere.

    Args:
        levels: (n,) numbers from 0 to 1.
        dim: The dimension of the space that the sphere lies in.

    Returns:
        (n,) values of G.
    """
    if dim == 1:
        return -np.minimum(levels, 1 - levels)
    _, middles, masses = _half_sphere(dim)
    return _from_upper_tail(levels, masses.cumsum(), (masses * middles).cumsum())


def radial_ball_integral(levels: NDArray, dim: int) -> NDArray:
    """G of the ball with a uniform radius. Its projection is U · S, with U uniform and S a coordinate on the sphere.

    Args:
        levels: (n,) numbers from 0 to 1.
        dim: The dimension of the ball.

    Returns:
        (n,) values of G.
    """
    if dim == 1:
        return levels * (levels - 1)
    # Given S = s > q:  P(U·s > q) = 1 − q/s  and  E[U·s; U·s > q] = (s − q²/s) / 2.
    q, s, masses = _half_sphere(dim)
    inverse_moment = (masses / s).cumsum()
    tail_mass = masses.cumsum() - q * inverse_moment
    tail_moment = ((masses * s).cumsum() - q**2 * inverse_moment) / 2
    return _from_upper_tail(levels, tail_mass, tail_moment)


@lru_cache(maxsize=8)
def _half_sphere(dim: int) -> tuple[NDArray, NDArray, NDArray]:
    """Cells of a coordinate S = cos φ from 1 down to 0: their lower ends, middles and masses."""
    step = math.pi / 2 / NODES
    angles = (np.arange(NODES) + 0.5) * step
    density = np.sin(angles) ** (dim - 2)
    lower_ends = np.cos(angles + step / 2)
    masses = density / (2 * density.sum())
    return lower_ends, np.cos(angles), masses


def _from_upper_tail(levels: NDArray, mass: NDArray, moment: NDArray) -> NDArray:
    """G of a symmetric distribution, from a table of P(T > q) and E[T; T > q] over falling q ≥ 0."""
    tails = np.minimum(levels, 1 - levels)
    return -np.interp(tails, np.append(0, mass), np.append(0, moment))
