"""`fair_barycenter`: a barycenter whose points move freely, with nothing to tune."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from fairswae._support.errors import require
from fairswae._support.progress import progress
from fairswae._support.seeding import seeded
from fairswae.barycenters import refinement
from fairswae.barycenters.descent import Reduction, descend
from fairswae.barycenters.measures import Array, Measure, Units, as_marginals, as_start, device_of, like
from fairswae.barycenters.refinement import MARGIN, Matching, fits_exactly
from fairswae.barycenters.transport.solver import quick_bound, transport
from fairswae.metrics.exact import as_float64
from fairswae.metrics.fairness import f_and_w
from fairswae.objectives import SMFSWB

# Transport between marginals may take this many points, beyond two problems for each marginal. That covers every
# pair of up to five marginals. Further pairs get a quick bound.
WORK = 300_000


@dataclass(frozen=True, eq=False)
class Barycenter:
    """A barycenter and its scores, in the units of the marginals."""

    #: (n, d). A tensor if a marginal is one, and float32 if all of them are.
    points: Any
    #: (K,) W₂² to each marginal. Unless `exact`, the costs of nearly optimal plans, which are never too low.
    distances: Array
    #: The mean gap between two of the distances. 0 is fair.
    F: float
    #: The mean of the distances.
    W: float
    #: No barycenter has a lower W.
    lower_bound: float
    #: False if the clouds are too large for the plans to be proved optimal.
    exact: bool


def fair_barycenter(
    marginals: Any,
    objective: Reduction | None = None,
    *,
    points: int | None = None,
    start: Any = None,
    start_weights: Any = None,
    point_weights: Sequence[Any] | None = None,
    refine: bool = True,
    seed: int = 0,
    progress: bool = False,
) -> Barycenter:
    """A cloud that is near to all the marginals, and as equally near as it can be.

    Args:
        marginals: K ≥ 2 arrays or tensors of shape (mₖ, d), at any scale and offset.
        objective: (K, L) costs → scalar. By default `SMFSWB`, the largest distance. `USWB()` gives the ordinary
            barycenter and `SWB(weights)` a weighted one. It sees the costs of marginals scaled to unit size.
        points: The size of the barycenter. By default that of the largest marginal.
        start: (n, d) points to start from. Row i of the result is where row i went.
        start_weights: (n,) positive masses of those points, which the barycenter keeps. Equal by default.
        point_weights: For each marginal the (mₖ,) masses of its points, or None for equal ones.
        refine: Minimise the objective of the unsliced distances. There are no directions then, so s-, us- and
            es-MFSWB all mean the largest distance. False minimises the sliced objective. Scores are never sliced.
        seed: Of the directions and of any sampling.
        progress: Show bars on standard error.

    >>> result = fair_barycenter([[[0.0]], [[1.0]], [[4.0]]])
    >>> result.points.round(6), result.distances.round(6)
    (array([[2.]]), array([4., 1., 4.]))
    """
    objective = checked_objective(objective)
    given = as_marginals(marginals, point_weights)
    with seeded(seed, "barycenter"):
        first = as_start(given, points, start, start_weights)
        if start is None and all(_same(first, y) for y in given):
            return Barycenter(like(first.points, marginals), np.zeros(len(given)), 0.0, 0.0, 0.0, True)
        units = Units.of(given)
        x, ys = units.into(first), [units.into(y) for y in given]
        if not refine:
            x = descend(x, ys, objective, gentle=start is not None, device=device_of(marginals), show=progress)
    if refine:
        x = refinement.rehearse(x, ys, objective, progress)
    state = refinement.match(x, ys, show=progress)
    bound = lower_bound(ys, state, progress)
    if refine:
        state = refinement.refine(state, ys, objective, progress)
    result = like(units.back(state.x.points), marginals)
    # The scores are those of the points as returned, also where rounding them matters.
    distances = refinement.rounded(state, units.into(Measure(as_float64(result))).points, ys) * units.length**2
    f, w = f_and_w(distances)
    return Barycenter(result, distances, f, w, min(bound * units.length**2, w), state.exact)


def checked_objective(objective: Reduction | None) -> Reduction:
    """The given objective, or the default one."""
    usable = objective is None or (callable(objective) and not isinstance(objective, type))
    require(usable, f"objective must be an object such as fairswae.objectives.USWB(), got {objective!r:.60}")
    return SMFSWB() if objective is None else objective


def _same(x: Measure, y: Measure) -> bool:
    """Whether both hold the same points of equal mass, in any order."""
    if x.size != y.size or y.weights is not None or (x.points.max(0) != y.points.max(0)).any():
        return False
    return np.array_equal(x.points[np.lexsort(x.points.T)], y.points[np.lexsort(y.points.T)])


def lower_bound(marginals: Sequence[Measure], solved: Matching | None = None, show: bool = False) -> float:
    """Σ over i < j of W₂²(μᵢ, μⱼ) / K², or a little less. No barycenter has a lower W.

    If the barycenter of `solved` is one of the marginals, its pairs are not solved again.
    """
    shapes, means = [y.centred() for y in marginals], [y.mean for y in marginals]
    own = next((k for k, y in enumerate(marginals) if solved and solved.x.same_as(y)), None)
    work, total, exact = WORK + 2 * len(shapes) * max(y.size for y in shapes), 0.0, True
    pairs = list(combinations(range(len(marginals)), 2))
    for i, j in progress(pairs, "Lower bound", unit="pair", leave=False, disable=not show):
        x, y = shapes[i], shapes[j]
        if solved and own in (i, j):
            lower, proved = solved.brackets[i + j - own].lower, solved.exact
        elif (work := work - max(x.size, y.size)) >= 0:
            proved = fits_exactly(x, y)
            lower = transport(x, y, proved, show=show).lower
        else:
            lower, proved = quick_bound(x, y), False
        total, exact = total + lower + float(np.square(means[i] - means[j]).sum()), exact and proved
    return total / len(marginals) ** 2 * (1 if exact else 1 - MARGIN)
