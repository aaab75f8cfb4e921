"""Definition 1 itself: the lowest mean sliced distance whose gaps stay within ε, by dual ascent on λ."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from fairswae._support.errors import require
from fairswae._support.progress import progress as progress_bar
from fairswae._support.seeding import seeded
from fairswae.barycenters.descent import descend, sliced_distances
from fairswae.barycenters.measures import Array, Measure, Units, as_marginals, as_start, device_of, like
from fairswae.metrics.exact import as_float64
from fairswae.metrics.fairness import f_and_w
from fairswae.objectives import MFSWB

ROUNDS = 16
STEPS = 150
DIRECTIONS = 32
FIRST_MOVE = 0.125
MAX_LAM = 100.0
# The search ends once F is within this share of ε, and below it.
TOLERANCE = 0.01


@dataclass(frozen=True, eq=False)
class ConstrainedBarycenter:
    """A solution of Definition 1. Like ε, its scores are sliced, and in the units of the marginals."""

    #: (n, d). A tensor if a marginal is one, and float32 if all of them are.
    points: Any
    #: (K,) SW₂² to each marginal.
    distances: Array
    #: The mean gap between two of the distances.
    F: float
    #: The mean of the distances.
    W: float
    #: The λ of `MFSWB` that gave these points.
    lam: float
    #: Whether F ≤ ε. If not, this is the fairest barycenter that was found.
    feasible: bool


def constrained_barycenter(
    marginals: Any,
    epsilon: float,
    *,
    points: int | None = None,
    point_weights: Sequence[Any] | None = None,
    seed: int = 0,
    progress: bool = False,
) -> ConstrainedBarycenter:
    """Minimise the mean of the SW₂² distances, subject to their mean gap being at most `epsilon`.

    If no barycenter that was found meets `epsilon`, this warns and returns the fairest one. The other arguments
    are those of `fair_barycenter`.
    """
    require(0 <= epsilon < math.inf, f"epsilon must be zero or more, got {epsilon}")
    given = as_marginals(marginals, point_weights)
    units = Units.of(given)
    ys = [units.into(y) for y in given]
    found: list[ConstrainedBarycenter] = []
    lam, move, bracketed = 0.0, FIRST_MOVE, False
    with seeded(seed, "barycenter"):
        x = units.into(as_start(given, points))
        for _ in progress_bar(range(ROUNDS), "Dual ascent", unit="round", leave=False, disable=not progress):
            x = descend(x, ys, MFSWB(lam), steps=STEPS, directions=DIRECTIONS, device=device_of(marginals))
            result = like(units.back(x.points), marginals)
            distances = sliced_distances(units.into(Measure(as_float64(result))), ys) * units.length**2
            f, w = f_and_w(distances)
            found.append(ConstrainedBarycenter(result, distances, f, w, lam, f <= epsilon))
            if (f <= epsilon and (lam == 0 or f >= (1 - TOLERANCE) * epsilon)) or lam > MAX_LAM:
                break
            # The dual's slope is F − ε. Its sign is followed in steps that double, then halve once it has turned.
            bracketed = bracketed or f <= epsilon
            move = move / 2 if bracketed else max(lam, FIRST_MOVE)
            lam += math.copysign(move, f - epsilon)
    if bracketed or found[-1].feasible:
        return min((result for result in found if result.feasible), key=lambda result: result.W)
    fairest = min(found, key=lambda result: result.F)
    warnings.warn(f"found no barycenter within epsilon = {epsilon:g}. The fairest has F = {fairest.F:g}", stacklevel=2)
    return fairest
