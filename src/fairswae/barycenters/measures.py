"""Users' clouds as checked float64 measures, and the units that the solvers work in."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from fairswae._support.errors import InputError, require
from fairswae.metrics.exact import as_float64

MAX_POINTS = 10_000_000
MAX_COORDINATE = 1e100

Array = NDArray[np.float64]


class Measure(NamedTuple):
    """Points (n, d), and their masses (n,), which sum to one. None stands for equal masses."""

    points: Array
    weights: Array | None = None

    @property
    def size(self) -> int:
        return len(self.points)

    @property
    def masses(self) -> Array:
        return np.full(self.size, 1 / self.size) if self.weights is None else self.weights

    @property
    def mean(self) -> Array:
        origin = self.points[0]  # sums of large coordinates would lose their last digits
        return origin + self.masses @ (self.points - origin)

    def same_as(self, other: "Measure") -> bool:
        """Whether both have the same points and masses, in the same order."""
        return np.array_equal(self.points, other.points) and np.array_equal(self.masses, other.masses)

    def moved(self, points: Array) -> "Measure":
        """The same masses at other places."""
        return Measure(points, self.weights)

    def part(self, rows: NDArray[np.int64]) -> "Measure":
        """Some of the points, as a measure of their own."""
        return Measure(
            self.points[rows], None if self.weights is None else self.weights[rows] / self.weights[rows].sum()
        )

    def centred(self) -> "Measure":
        return self.moved(self.points - self.mean)

    def sample(self, count: int) -> "Measure":
        """`count` equal points, each taken as often as its mass says, to within one."""
        if count == self.size and self.weights is None:
            return self
        order = np.random.permutation(self.size)
        levels = (np.arange(count) + 0.5) / count
        return Measure(self.points[order[self.masses[order].cumsum().searchsorted(levels)]])


class Units(NamedTuple):
    """An origin and a length."""

    origin: Array
    length: float

    @classmethod
    def of(cls, marginals: Sequence[Measure]) -> "Units":
        """The units in which the marginals together have mean 0 and mean squared norm 1."""
        origin = Measure(np.stack([marginal.mean for marginal in marginals])).mean
        reach = max(float(np.abs(marginal.points - origin).max()) for marginal in marginals) or 1.0
        squares = [y.masses @ np.square((y.points - origin) / reach).sum(1) for y in marginals]
        return cls(origin, reach * float(np.sqrt(np.mean(squares))) or 1.0)

    def into(self, measure: Measure) -> Measure:
        return measure.moved((measure.points - self.origin) / self.length)

    def back(self, points: Array) -> Array:
        return points * self.length + self.origin


def as_measure(cloud: Any, weights: Any, name: str, dim: int | None = None) -> Measure:
    """Check one cloud, (n, d) or (n,), and its weights."""
    points = _numbers(cloud, name)
    points = points[:, None] if points.ndim == 1 else points
    require(points.size, f"{name} is empty")
    require(points.ndim == 2, f"{name} must have shape (points, dimensions), got {points.shape}")
    require(
        dim in (None, points.shape[1]), f"{name} has {points.shape[1]} dimensions, but the first marginal has {dim}"
    )
    require(len(points) <= MAX_POINTS, f"{name} is past the limit of {MAX_POINTS:,} points")
    require(np.isfinite(points).all(), f"{name} holds NaN or infinity")
    require(np.abs(points).max() <= MAX_COORDINATE, f"{name} has a coordinate past the limit of {MAX_COORDINATE:g}")
    if weights is None:
        return Measure(points)
    masses = _numbers(weights, f"the weights of {name}")
    require(masses.shape == (len(points),), f"{name} has {len(points)} points, but weights of shape {masses.shape}")
    valid = (masses >= 0).all() and 0 < masses.sum() < np.inf
    require(valid, f"the weights of {name} must be finite, not negative and not all zero")
    return Measure(points, masses / masses.sum() if np.ptp(masses) else None)


def as_marginals(clouds: Any, weights: Sequence[Any] | None = None, names: Sequence[str] = ()) -> list[Measure]:
    """Check K ≥ 2 clouds of one dimension. Points without mass are left out."""
    single = getattr(clouds, "ndim", 3) < 3
    require(not single, "marginals must be a list of clouds or one (K, m, d) array, but this is a single cloud")
    require(len(clouds) >= 2, f"a barycenter needs at least two marginals, got {len(clouds)}")
    weights = [None] * len(clouds) if weights is None else weights
    require(len(weights) == len(clouds), f"{len(weights)} sets of point weights for {len(clouds)} marginals")
    names = names or [f"marginal {number + 1}" for number in range(len(clouds))]
    marginals: list[Measure] = []
    for cloud, masses, name in zip(clouds, weights, names, strict=True):
        points, masses = as_measure(cloud, masses, name, marginals[0].points.shape[1] if marginals else None)
        if masses is not None:
            points, masses = as_measure(points[masses > 0], masses[masses > 0], name)
        marginals.append(Measure(points, masses))
    return marginals


def as_start(marginals: Sequence[Measure], count: int | None, start: Any = None, weights: Any = None) -> Measure:
    """The given start, or else `count` points of the largest marginal, by default all of them."""
    if start is not None:
        given = as_measure(start, weights, "start", marginals[0].points.shape[1])
        require(count in (None, given.size), f"points is {count}, but start has {given.size}")
        require(given.masses.all(), "the weights of start must be positive")
        return given
    require(weights is None, "start_weights needs start")
    largest = max(marginals, key=lambda marginal: marginal.size)
    return largest.sample(largest.size if count is None else checked_count(count, "points"))


def checked_count(count: Any, name: str, limit: int = MAX_POINTS) -> int:
    """A whole number from 1 to `limit`."""
    valid = isinstance(count, int | np.integer) and 1 <= count <= limit
    require(valid, f"{name} must be a whole number from 1 to {limit:,}, got {count!r:.40}")
    return int(count)


def device_of(clouds: Any) -> torch.device:
    """Where the first tensor among the clouds is, or else the CPU."""
    return next((cloud.device for cloud in clouds if isinstance(cloud, torch.Tensor)), torch.device("cpu"))


def like(values: Array, clouds: Any) -> Any:
    """Values as a tensor if a cloud is one, and in float32 if no cloud is more precise than that."""
    narrow = all(str(getattr(cloud, "dtype", "")).endswith(("float32", "float16")) for cloud in clouds)
    result = values.astype(np.float32 if narrow else np.float64)
    tensors = any(isinstance(cloud, torch.Tensor) for cloud in clouds)
    return torch.from_numpy(result).to(device_of(clouds)) if tensors else result


def _numbers(values: Any, name: str) -> Array:
    try:
        return as_float64(values)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers, with rows of equal length") from error
