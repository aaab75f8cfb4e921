"""How low the mean distance from a barycenter to its marginals could be."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from fairswae.barycenters.measures import Measure
from fairswae.barycenters.refinement import MARGIN, Matching, fits_exactly
from fairswae.barycenters.transport.solver import quick_bound, transport
from fairswae.progress import progress

# Transport between marginals may take this many points, beyond two problems for each marginal. That covers every
# pair of up to five marginals. Further pairs get a quick bound.
WORK = 300_000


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
