"""A bootstrap that solves nothing again.

To first order, a transport cost moves by the change in the mean of its dual potentials. So a replicate
resamples the potentials, not the problem. The draws depend on a key alone: two models resampled under
one key meet the same resampled images, and the difference of their replicates is paired.
"""

import numpy as np
from numpy.typing import NDArray

from fairswae._support.seeding import derive_seed

REPLICATES = 1000
LEVEL, Z = 0.95, 1.96

Array = NDArray[np.float64]


def mean_shifts(values: Array, *key: int | str) -> Array:
    """How far resampling its rows moves the mean of (n, …) values: (REPLICATES, …)."""
    generator, count = np.random.default_rng(derive_seed("bootstrap", *key)), len(values)
    centred = values - values.mean(0)

    def counts(replicates: int) -> Array:
        draws = generator.integers(count, size=(replicates, count))
        return np.array([np.bincount(row, minlength=count) for row in draws], dtype=np.float64)

    return np.concatenate([counts(REPLICATES // 20) @ centred / count for _ in range(20)])


def _gap_weights(count: int) -> Array:
    return (2.0 * np.arange(count) - count + 1) / (count * (count - 1) / 2)


def mean_gaps(distances: Array) -> Array:
    """F of each row of (…, K) distances."""
    return np.sort(distances) @ _gap_weights(distances.shape[-1])


def gaps_interval(distances: Array, resampled: Array) -> list[float]:
    """The interval of F. Replicates that swap two classes fold onto each other and seem too sure, so the error is
    also taken with the classes held in their order."""
    held = resampled[:, distances.argsort()] @ _gap_weights(len(distances))
    return interval(float(mean_gaps(distances)), mean_gaps(resampled), held.std())


def interval(value: float, replicates: Array, least_error: float = 0) -> list[float]:
    """The interval of a score that cannot be negative: the basic bootstrap's, joined with the normal one.

    Noise can only raise F where the classes are level. The first allows for that and can reach zero, and the
    second holds what F is on average.
    """
    high, low = 2 * value - np.quantile(replicates, [(1 - LEVEL) / 2, (1 + LEVEL) / 2])
    margin = Z * max(replicates.std(), least_error)
    return [float(max(min(low, value - margin), 0)), float(max(high, value + margin))]


def share_errors(hits: NDArray, counts: NDArray) -> Array:
    """The standard errors of shares, as if each had two more hits and misses. So all or nothing has an error too."""
    rates = (hits + 2) / (counts + 4)
    return np.sqrt(rates * (1 - rates) / np.maximum(counts, 1))
