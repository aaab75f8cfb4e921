"""Sparse transport plans."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from fairswae.barycenters.measures import Array, Measure

Indices = NDArray[np.signedinteger]

# Weighted clouds are cut into this many grains. Sums of them are exact in float64.
GRAINS = 2**48
BLOCK = 2**16


class Plan(NamedTuple):
    """Entry e moves `masses[e]`, in any unit, from point `rows[e]` of one cloud to point `columns[e]` of another."""

    rows: Indices
    columns: Indices
    masses: Array

    @classmethod
    def joined(cls, plans: Iterable["Plan"]) -> "Plan":
        return cls(*map(np.concatenate, zip(*plans, strict=True)))

    @property
    def transposed(self) -> "Plan":
        return Plan(self.columns, self.rows, self.masses)

    @property
    def sent(self) -> Array:
        """The mass that leaves each row."""
        return np.asarray(np.bincount(self.rows, self.masses), np.float64)

    def renumbered(self, rows: Indices, columns: Indices) -> "Plan":
        """This plan between `x[rows]` and `y[columns]`, as one between `x` and `y`."""
        return Plan(rows[self.rows], columns[self.columns], self.masses)

    def cost(self, x: Array, y: Array) -> float:
        """The mean squared length of the moves."""
        return float(pair_costs(x, y, self.rows, self.columns) @ self.masses / self.masses.sum())

    def targets(self, x: Array, y: Array) -> Array:
        """The mean place that each point of `x` is sent to. One that is too light to have an entry stays."""
        sent = np.bincount(self.rows, self.masses, len(x))
        means = csr_array((self.masses / sent[self.rows], (self.rows, self.columns)), (len(x), len(y))) @ y
        return np.where(sent[:, None] > 0, means, x)


def pair_costs(x: Array, y: Array, rows: Indices, columns: Indices) -> Array:
    """‖x[rows] − y[columns]‖², a block at a time."""
    costs, step = np.empty(len(rows)), max(BLOCK // x.shape[1], 1)
    for start in range(0, len(rows), step):
        block = slice(start, start + step)
        moves = x.take(rows[block], 0) - y.take(columns[block], 0)
        costs[block] = np.einsum("ed,ed->e", moves, moves)
    return costs


def grains(x: Measure, y: Measure) -> tuple[Array, Array]:
    """The masses of both clouds as positive whole numbers with one sum.

    Plans then add up without rounding, and never split a point between clouds of one size.
    """
    if x.weights is None and y.weights is None:
        total = float(math.lcm(x.size, y.size))
        return np.full(x.size, total / x.size), np.full(y.size, total / y.size)

    def whole(measure: Measure) -> Array:
        ends = measure.masses.cumsum()
        return np.diff(np.rint(ends / ends[-1] * (GRAINS - measure.size)), prepend=0) + 1

    return whole(x), whole(y)


def in_order(a: Array, b: Array) -> Plan:
    """The plan that pours the grains `a` into the grains `b`, first into first.

    >>> [part.tolist() for part in in_order(np.array([3.0, 1]), np.array([2.0, 2]))]
    [[0, 0, 1], [0, 1, 1], [2.0, 1.0, 1.0]]
    """
    a, b = a.cumsum(), b.cumsum()
    ends = np.sort(np.concatenate([a, b]), kind="stable")
    masses = np.diff(ends, prepend=0)
    ends = ends[masses > 0]
    return Plan(a.searchsorted(ends), b.searchsorted(ends), masses[masses > 0])


def sorted_plan(x: Array, y: Array, a: Array, b: Array) -> Plan:
    """The optimal plan between the numbers `x` and `y`, with grains `a` and `b`."""
    first, second = np.argsort(x, kind="stable"), np.argsort(y, kind="stable")
    return in_order(a[first], b[second]).renumbered(first, second)


def spread_rows(plan: Plan, groups: Indices, masses: Array) -> Plan:
    """Share the entries of each row r among the points with `groups == r`, whose grains are `masses`."""
    points, entries = np.argsort(groups, kind="stable"), np.argsort(plan.rows, kind="stable")
    return in_order(masses[points], plan.masses[entries]).renumbered(points, plan.columns[entries])
