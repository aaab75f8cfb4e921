"""The best barycenter while the transport plans stay fixed.

A plan gives each point a target in marginal k, and the distance to that marginal becomes ‖x − targetsₖ‖² plus
a constant. The best x is a blend of the K targets, so the problem has fewer than K variables. For the largest
distance it is a smallest enclosing ball. Cutting planes solve it for any objective that is convex in the distances.
"""

import numpy as np
import torch
from scipy.optimize import minimize

from fairswae.barycenters.descent import Reduction, value_and_slopes
from fairswae.barycenters.measures import Array

MAX_CUTS = 200


def value_of(objective: Reduction, distances: Array) -> tuple[float, Array]:
    """An objective and its gradient at exact distances, which stand in as the costs of one direction."""
    value, slopes = value_and_slopes(objective, torch.from_numpy(distances)[:, None])
    return value, slopes[:, 0].numpy()


def best_blend(targets: Array, constants: Array, masses: Array, objective: Reduction) -> Array:
    """The (n, d) points that minimise the objective, given (K, n, d) targets and (K,) constants."""
    middle, roots = targets.mean(0), np.sqrt(masses)[:, None]
    left, sizes, _ = np.linalg.svd(((targets - middle) * roots).reshape(len(targets), -1), full_matrices=False)
    kept = sizes > 1e-12 * sizes[0]
    if not kept.any():
        return middle
    left, sizes = left[:, kept], sizes[kept]
    place = _lowest_point(left * sizes, constants, objective)
    return middle + np.tensordot(left @ (place / sizes), targets - middle, 1)


def _lowest_point(centres: Array, constants: Array, objective: Reduction) -> Array:
    """The z that minimises objective(‖z − centres‖² + constants)."""
    length = float(np.abs(centres).max())

    def distances(z: Array) -> Array:
        return np.square(length * z - centres).sum(1) + constants

    z = best = np.zeros(centres.shape[1])
    lowest, slopes = value_of(objective, distances(z))
    value, first, unit = lowest, lowest, length**2 * np.abs(slopes).sum() or 1.0
    planes, offsets = np.empty((0, len(centres))), np.empty(0)

    # The variables are z, and a height that must lie above every tangent plane of the objective.
    def slack(variables: Array) -> Array:
        return variables[-1] - planes @ distances(variables[:-1]) - offsets

    def slack_slopes(variables: Array) -> Array:
        return np.c_[-2 * length * planes @ (length * variables[:-1] - centres), np.ones(len(planes))]

    up = np.append(z, 1.0)
    for _ in range(MAX_CUTS):
        planes = np.vstack([planes, slopes / unit])
        offsets = np.append(offsets, (value - first - slopes @ distances(z)) / unit)
        found = minimize(
            lambda variables: (variables[-1], up),
            np.append(best, (lowest - first) / unit),
            jac=True,
            method="SLSQP",
            bounds=[(-100, 100)] * len(z) + [(None, None)],
            constraints={"type": "ineq", "fun": slack, "jac": slack_slopes},
            options={"ftol": 1e-14, "maxiter": 200},
        )
        z = found.x[:-1]
        value, slopes = value_of(objective, distances(z))
        if value < lowest:
            best, lowest = z, value
        if (value - first) / unit <= (planes @ distances(z) + offsets).max() + 1e-11:
            break
    return length * best
