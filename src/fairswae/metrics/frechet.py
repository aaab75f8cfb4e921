"""The Fréchet distance: W₂² between the Gaussians fitted to two sets of features.

With covariances written as RᵀR and SᵀS, it is |Δmean|² + |R|² + |S|² − 2 · (sum of the singular values of R Sᵀ).
A set with fewer samples than features is its own factor, so its problem is only as large as the set.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from scipy.linalg import blas
from torch import Tensor

from fairswae._support.errors import require

MAX_FEATURES = 16_384
_EPSILON = torch.finfo(torch.float64).eps


class Gaussian(NamedTuple):
    """A mean (f,), and a factor (r, f) of the covariance, where r is at most the samples and the features."""

    mean: Tensor
    factor: Tensor
    #: Whether the factor is upper triangular, which halves a product with it.
    triangular: bool = False


def frechet_distances(generated: ArrayLike, classes: Iterable[ArrayLike]) -> Tensor:
    """The Fréchet distance from features (m, f) to each of K sets (n_k, f): (K,), in float64 on the CPU.

    On Inception features this is FID. Small sets inflate it, so compare classes at equal counts.

    >>> points = torch.tensor([[0.0], [2.0]])
    >>> frechet_distances(points, [points + 3, 2 * points]).round(decimals=9).tolist()
    [9.0, 3.0]
    """
    ours, *theirs = feature_sets(generated, classes)
    fitted = fit_gaussian(ours)
    return torch.stack([gaussian_distance(fitted, fit_gaussian(rows)) for rows in theirs])


def feature_sets(generated: ArrayLike, classes: Iterable[ArrayLike]) -> Sequence[Tensor]:
    """The generated set and then each class, as checked tensors on the CPU."""
    sets = [
        rows.detach().cpu() if isinstance(rows, Tensor) else torch.tensor(rows, dtype=torch.float64)
        for rows in (generated, *classes)
    ]
    require(len(sets) > 1, "there is no class to compare with")
    for index, rows in enumerate(sets):
        name = f"class {index - 1}" if index else "the generated set"
        require(
            rows.ndim == 2 and len(rows) >= 2 and rows.shape[1] >= 1,
            f"{name} must have shape (samples, features) with two samples or more, got {tuple(rows.shape)}",
        )
        require(rows.shape[1] == sets[0].shape[1], f"{name} has {rows.shape[1]} features, not {sets[0].shape[1]}")
        require(rows.shape[1] <= MAX_FEATURES, f"{rows.shape[1]:,} features are past the limit of {MAX_FEATURES:,}")
        require(torch.stack(rows.aminmax()).isfinite().all(), f"the features of {name} hold NaN or infinity")
    return sets


def fit_gaussian(features: Tensor, weights: Tensor | None = None) -> Gaussian:
    """The sample mean and the unbiased covariance of (n, f) features, under any (n,) weights that sum to one."""
    rows = torch.from_numpy(np.empty(features.shape)).copy_(features)  # NumPy asks the system for large pages
    weights = rows.new_full((len(rows),), 1 / len(rows)) if weights is None else weights
    mean = weights @ rows
    rows.sub_(mean).mul_((weights / (1 - weights.square().sum())).sqrt()[:, None])
    if len(rows) <= rows.shape[1]:
        return Gaussian(mean, rows)
    covariance = _gram(rows.T)
    factor, singular = torch.linalg.cholesky_ex(covariance, upper=True)
    if singular:
        values, vectors = torch.linalg.eigh(covariance)
        factor = _roots(values)[:, None] * vectors.T
    return Gaussian(mean, factor, not singular)


def gaussian_distance(a: Gaussian, b: Gaussian) -> Tensor:
    """W₂² between two Gaussians. It is never negative."""
    a, b = (b, a) if b.triangular and not a.triangular else (a, b)
    ours, theirs = a.factor.numpy(), b.factor.numpy()
    cross = blas.dtrmm(1.0, ours, theirs.T) if a.triangular else ours @ theirs.T
    gram = cross @ cross.T if len(cross) <= cross.shape[1] else cross.T @ cross
    overlap = _roots(torch.from_numpy(np.linalg.eigvalsh(gram))).sum()
    spread = sum(float(flat @ flat) for flat in (ours.ravel("K"), theirs.ravel("K")))
    return (a.mean - b.mean).square().sum() + (spread - 2 * overlap).clamp_min(0)


def gaussian_potentials(x: Tensor, a: Gaussian, y: Tensor, b: Gaussian) -> tuple[Tensor, Tensor]:
    """The distance's derivative by the weight of each sample of `x` and of `y`, to which `a` and `b` were fitted.

    These are the dual potentials of the transport between the Gaussians, up to a constant each.
    """
    left, values, right = torch.linalg.svd(a.factor @ b.factor.T, full_matrices=False)
    kept = values > math.sqrt(_EPSILON) * values[0]
    scale = values[kept].rsqrt()

    def potential(rows: Tensor, own: Gaussian, other: Gaussian, vectors: Tensor) -> Tensor:
        rows = rows.double() - own.mean
        matched = rows @ (other.factor.T @ (vectors[:, kept] * scale))
        spread = (rows.square().sum(1) - matched.square().sum(1)) * len(rows) / (len(rows) - 1)
        return 2 * rows @ (own.mean - other.mean) + spread

    return potential(x, a, b, right.T), potential(y, b, a, left)


def _gram(rows: Tensor) -> Tensor:
    array = rows.numpy()
    return torch.from_numpy(array @ array.T)  # NumPy sees the symmetry, and does half the work


def _roots(eigenvalues: Tensor) -> Tensor:
    """Square roots, without the rounding noise that stands where a rank-deficient matrix has zeros."""
    return eigenvalues.where(eigenvalues > 4 * _EPSILON * eigenvalues.max(), 0).sqrt()
