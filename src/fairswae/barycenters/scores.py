"""Distances from a barycenter to its marginals, and how low their mean could be."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import torch

from fairswae.barycenters.measures import Array, Measure
from fairswae.barycenters.refinement import fits_exactly, match
from fairswae.barycenters.slicing import score_directions, sliced_distances


def distances_to(x: Measure, marginals: Sequence[Measure]) -> tuple[Array, bool]:
    """W₂² to each marginal, and whether that is exact. If not, it is d · SW₂², which errs on the low side."""
    if fits_exactly([(x, y) for y in marginals]):
        return match(x, marginals).distances, True
    dim = x.points.shape[1]
    return dim * sliced_distances(x, marginals), dim == 1


def lower_bound(marginals: Sequence[Measure], exact: bool) -> float:
    """Σ over i < j of W₂²(μᵢ, μⱼ) / K². No barycenter has a lower W. Unless `exact`, of the estimated W."""
    rows = [(x, marginals[k + 1 :]) for k, x in enumerate(marginals[:-1])]
    if exact and fits_exactly(list(combinations(marginals, 2))):
        return float(sum(match(*row).distances.sum() for row in rows)) / len(marginals) ** 2
    dim = marginals[0].points.shape[1]
    axes = score_directions(marginals)
    if exact:  # the costs along orthogonal axes never add up to more than W₂²
        spread = sum((y.points.T * y.masses) @ y.points for y in map(Measure.centred, marginals))
        axes = torch.from_numpy(np.linalg.eigh(spread).eigenvectors.T.copy())
    return dim * float(sum(sliced_distances(*row, axes).sum() for row in rows)) / len(marginals) ** 2
