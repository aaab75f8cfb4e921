"""From potentials to a plan of whole grains, on the shortlist of the pairs that they make tightest."""

import numpy as np
from scipy.sparse import coo_array, csr_array

from fairswae.barycenters.measures import Array
from fairswae.barycenters.transport.plans import Indices, Plan, pair_costs
from fairswae.barycenters.transport.potentials import pairs_of
from fairswae.barycenters.transport.search import cheapest
from fairswae.metrics.shortlist import simplex

PARTNERS = 4
GREEDY_ROUNDS = 6


class Shortlist:
    """Potentials u and v that no pair of points violates, and the pairs that are tightest under them.

    The clouds are in the order of their pyramids, with the grains `a` and `b`. Any `v` will do to begin with.
    """

    def __init__(self, x: Array, y: Array, a: Array, b: Array, v: Array) -> None:
        self.x, self.y, self.a, self.b = x, y, a, b
        of_rows, costs = cheapest(x, y, v, PARTNERS)
        self.u = costs.min(1)
        of_columns, costs = cheapest(y, x, self.u, PARTNERS)
        self.v = costs.min(1)
        self.pairs = pairs_of(of_rows, of_columns)
        #: No plan costs less.
        self.floor = float((a @ self.u + b @ self.v) / a.sum())

    def greedy(self) -> Plan:
        """Most of a plan: the tightest pairs are served first, while both of their points have grains left."""
        rows, columns = self.pairs.nonzero()
        order = np.argsort(self._slack(rows, columns))
        rows, columns, a, b, pieces = rows[order], columns[order], self.a, self.b, []
        for _ in range(GREEDY_ROUNDS):
            wanted = np.minimum(a[rows], b[columns])
            masses = np.minimum(_granted(rows, wanted, a), _granted(columns, wanted, b))
            pieces.append(Plan(rows[masses > 0], columns[masses > 0], masses[masses > 0]))
            a, b = a - np.bincount(rows, masses, len(a)), b - np.bincount(columns, masses, len(b))
            unserved = (a[rows] > 0) & (b[columns] > 0)
            rows, columns = rows[unserved], columns[unserved]
        return Plan.joined(pieces)

    def solve(self, rows: Indices, columns: Indices, plan: Plan) -> Plan:
        """The best plan between these points that uses only listed pairs and those of `plan`."""
        return self._simplex(self.pairs[rows][:, columns], rows, columns, plan)[0]

    def tightened(self, plan: Plan, tolerance: float, rounds: int) -> tuple[Plan, float]:
        """A better plan and a better floor. The list grows by the pairs that the simplex's own potentials violate."""
        rows, columns = np.arange(len(self.x)), np.arange(len(self.y))
        latest, pairs, floor = self, self.pairs, self.floor
        for _ in range(rounds):
            plan, shift = latest._simplex(pairs, rows, columns, plan)
            cost = plan.cost(self.x, self.y)
            if cost - floor > tolerance:
                latest = Shortlist(self.x, self.y, self.a, self.b, latest.v + shift)
                pairs, floor = pairs + latest.pairs, max(floor, latest.floor)
            if cost - floor <= tolerance:
                break
        return plan, floor

    def _slack(self, rows: Indices, columns: Indices) -> Array:
        return pair_costs(self.x, self.y, rows, columns) - self.u[rows] - self.v[columns]

    def _simplex(self, pairs: csr_array, rows: Indices, columns: Indices, plan: Plan) -> tuple[Plan, Array]:
        i, j = (pairs + coo_array((np.ones(len(plan.masses), bool), plan[:2]), pairs.shape)).nonzero()
        # Less the potentials, the costs have the same optimal plan, and the simplex finds it sooner.
        return solve_grains(coo_array((self._slack(rows[i], columns[j]), (i, j)), pairs.shape), plan)


def solve_grains(costs: Array | coo_array, plan: Plan) -> tuple[Plan, Array]:
    """The cheapest plan that moves the same whole grains as `plan`, and the potentials of its columns."""
    a, b = plan.sent, plan.transposed.sent
    # The solver's tolerances are absolute, and a power of two rounds nothing.
    unit, scale = 2.0 ** -np.frexp(a.sum())[1], float(abs(costs).max()) or 1.0
    flows, log = simplex(a * unit, b * unit, costs / scale)
    flows = coo_array(flows)
    masses = np.rint(flows.data / unit)
    found = Plan(flows.row[masses > 0], flows.col[masses > 0], masses[masses > 0])
    whole = np.array_equal(found.sent, a) and np.array_equal(found.transposed.sent, b)
    return (found, log["v"] * scale) if whole else (plan, np.zeros(len(b)))


def _granted(points: Indices, wanted: Array, stock: Array) -> Array:
    """What each request gets if every point serves its requests in their order."""
    order = np.argsort(points, kind="stable")
    points, asked = points[order], wanted[order].astype(np.int64)  # a running total is past the range of exact floats
    ahead = asked.cumsum() - asked
    ahead -= ahead[points.searchsorted(points)]
    granted = np.empty_like(wanted)
    granted[order] = (stock[points] - ahead).clip(0, asked)
    return granted
