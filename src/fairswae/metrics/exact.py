"""Exact, unsliced optimal transport, by POT's network simplex."""

from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.distance import cdist

from fairswae._support.errors import require
from fairswae.metrics.shortlist import simplex, solve_transport

# Pairs of points in one problem. The solver needs about 40 bytes for each.
MAX_PAIRS = 150_000_000
# From this many pairs on, a cost alone is found sooner on a shortlist of them.
SHORTLIST_PAIRS = 2_000_000


class Transport(NamedTuple):
    """An optimal (n, m) plan, its cost W₂², and dual potentials that can start a similar problem."""

    cost: float
    plan: NDArray[np.float64]
    potentials: tuple[NDArray[np.float64], NDArray[np.float64]]


def squared_wasserstein(
    x: ArrayLike, y: ArrayLike, *, x_weights: ArrayLike | None = None, y_weights: ArrayLike | None = None
) -> float:
    """Exact W₂² between clouds (n, d) and (m, d), in float64. It is optimal, or an error is raised.

    >>> round(squared_wasserstein([[0.0], [1.0]], [[2.0], [3.0]]), 12)
    4.0
    """
    x, y, scale = _normalized(x, y)
    a, b = _masses(x_weights, len(x)), _masses(y_weights, len(y))
    if len(x) * len(y) < SHORTLIST_PAIRS:
        return float(simplex(a, b, _squared_distances(x, y))[1]["cost"]) * scale**2
    crowded = x.shape[1] <= 3 and min(len(x), len(y)) > 3000
    return solve_transport(_squared_distances(x[a > 0], y[b > 0]), a[a > 0], b[b > 0], crowded).cost * scale**2


def optimal_transport(
    x: ArrayLike,
    y: ArrayLike,
    x_weights: ArrayLike | None = None,
    y_weights: ArrayLike | None = None,
    start: tuple[NDArray[np.float64], NDArray[np.float64]] | None = None,
) -> Transport:
    """Solve the transport problem under the squared Euclidean cost."""
    x, y, scale = _normalized(x, y)
    costs = _squared_distances(x, y)
    potentials = start and (start[0] / scale**2, start[1] / scale**2)
    plan, log = simplex(_masses(x_weights, len(x)), _masses(y_weights, len(y)), costs, potentials)
    return Transport(float(log["cost"]) * scale**2, plan, (log["u"] * scale**2, log["v"] * scale**2))


def as_float64(values: Any) -> NDArray[np.float64]:
    """An array, a list or a tensor on any device, as a float64 array."""
    if isinstance(values, torch.Tensor):
        return values.detach().cpu().double().numpy()
    return np.asarray(values, dtype=np.float64)


def _normalized(x: ArrayLike, y: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64], float]:
    """Checked clouds, centred and divided by the scale that is returned with them."""
    x, y = as_float64(x), as_float64(y)
    require(
        x.ndim == y.ndim == 2 and x.size and y.size and x.shape[1] == y.shape[1],
        f"exact transport needs clouds of shapes (n, d) and (m, d), got {x.shape} and {y.shape}",
    )
    require(
        len(x) * len(y) <= MAX_PAIRS,
        f"exact transport between {len(x):,} and {len(y):,} points is past the limit of {MAX_PAIRS:,} pairs",
    )
    require(np.isfinite(x).all() and np.isfinite(y).all(), "the points hold NaN or infinity")
    # The solver's tolerances are absolute, and distances far from the origin lose their digits.
    centre = y.mean(0)
    x, y = x - centre, y - centre
    scale = float(max(np.abs(x).max(), np.abs(y).max())) or 1.0
    require(scale < 1e150, "the points are too far apart for their squared distances to be finite")
    return x / scale, y / scale, scale


def _squared_distances(x: NDArray[np.float64], y: NDArray[np.float64]) -> NDArray[np.float64]:
    if x.shape[1] <= 8:
        return cdist(x, y, "sqeuclidean")  # exactly zero between equal points
    costs = (-2 * x) @ y.T  # in place from here on: the matrix can take a gigabyte
    costs += np.square(x).sum(1)[:, None]
    costs += np.square(y).sum(1)
    return np.maximum(costs, 0, out=costs)


def _masses(weights: ArrayLike | None, count: int) -> NDArray[np.float64]:
    masses = np.ones(count) if weights is None else as_float64(weights)
    require(masses.shape == (count,), f"{masses.shape} weights for {count} points")
    valid = (masses >= 0).all() and 0 < masses.sum() < np.inf
    require(valid, "point weights must be finite, not negative and not all zero")
    return masses / masses.sum()
