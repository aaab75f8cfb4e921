"""Nearly optimal dual potentials, by Sinkhorn's iteration from coarse to fine.

Potentials u and v with uᵢ + vⱼ ≤ ‖xᵢ − yⱼ‖² bound the cost of every plan from below, and the best plan uses only
pairs where that is tight. Each level of detail starts from the potentials of the one before, and looks only at the
few tightest pairs of each point, so the work grows little faster than the clouds.
"""

import numpy as np
from scipy.sparse import csr_array

from fairswae._support.progress import progress
from fairswae.barycenters.measures import Array, Measure
from fairswae.barycenters.transport.plans import Indices, pair_costs
from fairswae.barycenters.transport.pyramids import Pyramid
from fairswae.barycenters.transport.search import cheapest
from fairswae.metrics.exact import optimal_transport

# This level of the pyramids is solved exactly.
COARSEST = 9
PARTNERS = 10
# The blur is such that a typical point's last partner weighs exp(−REACH) times as much as its first.
REACH = 3.5
# The last level ends with these shares of its blur.
SHARPENING = (0.3, 0.1)
SWEEPS, MOMENTUM = 60, 0.85
# A potential moves by at most this many spans of its partners' costs, and this many blurs. Any further, and pairs
# that are not listed would matter. The span is short where a scan is dense.
TRUST, MAX_SHIFT = 1.5, 20
# While more than this share of the mass is misplaced, a level looks for partners again.
MASS_ERROR, MAX_SEARCHES = 4e-3, 3


def potentials(first: Pyramid, second: Pyramid, show: bool = False) -> Array:
    """The potentials v of the points of `second`, which is the larger cloud, in its own order."""
    x, y = first.clusters(COARSEST), second.clusters(COARSEST)
    u, v = optimal_transport(x.points, y.points, x.weights, y.weights).potentials
    levels, blur = [COARSEST, *range(second.depth, COARSEST, -2)[::-1]], 0.0
    sizes = [min(2**level, second.size) for level in levels]
    with progress(None, "Finding partners", total=sum(sizes), unit="point", leave=False, disable=not show) as bar:
        for level, size in zip(levels, sizes, strict=True):
            x = first.clusters(level)
            if level > COARSEST:
                u = _soft_minimum(*cheapest(x.points, y.points, v, PARTNERS), y.masses, blur)
            y = second.clusters(level)
            pairs = None
            for _ in range(MAX_SEARCHES):
                pairs, v, blur, spans = _likely_pairs(x, y, u, pairs)
                u, v, error = _sinkhorn(pairs, x.masses, y.masses, v, blur, spans)
                if error <= MASS_ERROR:
                    break
            bar.update(size)
        for share in SHARPENING:
            u, v, _ = _sinkhorn(pairs, x.masses, y.masses, v, share * blur, spans)
    return v


def pairs_of(of_rows: Indices, of_columns: Indices) -> csr_array:
    """The (n, m) pairs in which either point has named the other as a partner."""

    def marked(partners: Indices, width: int) -> csr_array:
        starts = np.arange(len(partners) + 1, dtype=np.int32) * partners.shape[1]
        return csr_array((np.ones(partners.size, bool), partners.ravel(), starts), (len(partners), width))

    return marked(of_rows, len(of_columns)) + marked(of_columns, len(of_rows)).T


def _likely_pairs(x: Measure, y: Measure, u: Array, known: csr_array | None) -> tuple[csr_array, Array, float, Array]:
    """The costs of the tightest and the `known` pairs, the v that goes with `u`, a blur, and each column's span."""
    of_columns, costs = cheapest(y.points, x.points, u, PARTNERS)
    spans = np.ptp(costs, axis=1)
    blur = max(float(np.median(spans)) / REACH, 1e-14)
    v = _soft_minimum(of_columns, costs, x.masses, blur)
    del costs
    pairs = pairs_of(cheapest(x.points, y.points, v, PARTNERS)[0], of_columns)
    pairs = (pairs if known is None else pairs + known.astype(bool)).tocoo()
    pairs.data = pair_costs(x.points, y.points, pairs.row, pairs.col)
    return pairs.tocsr(), v, blur, spans


def _soft_minimum(partners: Indices, costs: Array, masses: Array, blur: float) -> Array:
    lowest = costs.min(1)
    weights = np.exp((lowest[:, None] - costs) / blur)
    return lowest - blur * np.log(np.einsum("nk,nk->n", weights, masses[partners]))


def _sinkhorn(costs: csr_array, a: Array, b: Array, v: Array, blur: float, spans: Array) -> tuple[Array, Array, float]:
    """Better potentials u and v, and the share of the mass that they still misplace."""
    slack = costs.data - v[costs.indices]
    u = np.minimum.reduceat(slack, costs.indptr[:-1])
    slack -= u.repeat(np.diff(costs.indptr))
    slack /= -blur
    kernel = csr_array((np.exp(slack.clip(-60, out=slack), out=slack), costs.indices, costs.indptr), costs.shape)
    transposed, shift, step = kernel.T, np.zeros_like(b), np.zeros_like(b)
    limits = np.minimum(TRUST * spans / blur, MAX_SHIFT)
    for sweep in range(SWEEPS):
        scaling = b * np.exp(shift)
        inflow = scaling * (transposed @ (a / (kernel @ scaling)))
        step = (np.log(b / inflow) + MOMENTUM * (1 < sweep < SWEEPS - 5) * step).clip(-1, 1)
        shift = (shift + step).clip(-limits, limits)
    return u - blur * np.log(kernel @ (b * np.exp(shift))), v + blur * shift, float(np.abs(inflow - b).sum())
