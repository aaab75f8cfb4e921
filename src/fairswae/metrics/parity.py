"""How right predictions are, and how they differ between groups. Each figure comes with a 95% interval."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.stats import binomtest

DRAWS = 400
#: A rate of fewer rows than this is too noisy to compare.
MIN_CELL = 10


class Estimate(NamedTuple):
    """A figure and the ends of its interval."""

    value: float
    low: float
    high: float


def accuracy(predicted: NDArray, truth: NDArray) -> Estimate:
    """The share that is right, with Wilson's interval."""
    test = binomtest(int((predicted == truth).sum()), len(truth))
    return Estimate(float(test.statistic), *map(float, test.proportion_ci(method="wilson")))


def explained(predicted: NDArray, truth: NDArray) -> Estimate:
    """R², with the interval of the delta method."""
    errors, squares = (predicted - truth) ** 2, (truth - truth.mean()) ** 2
    variance = max(float(squares.mean()), 1e-30)
    share = float(errors.mean() / variance)
    reach = 1.96 * float((errors - share * squares).std() / variance / len(truth) ** 0.5)
    return Estimate(1 - share, 1 - share - reach, min(1 - share + reach, 1.0))


def parity_gap(predicted: NDArray, groups: NDArray) -> Estimate | None:
    """The largest difference between two groups' rates of one predicted class.

    >>> round(parity_gap(np.array([1] * 6 + [0] * 14), np.array([0] * 10 + [1] * 10)).value, 2)
    0.6
    """
    return odds_gap(predicted, groups, np.zeros(len(groups), np.int64))


def odds_gap(predicted: NDArray, groups: NDArray, truth: NDArray) -> Estimate | None:
    """The same within each true class, and the largest of those. None if no class has enough rows of two groups."""
    rng, gaps, slips = np.random.default_rng(0), [], []
    for own in (truth == value for value in np.unique(truth)):
        counts = np.zeros((groups.max() + 1, predicted.max() + 1))
        np.add.at(counts, (groups[own], predicted[own]), 1)
        counts = counts[counts.sum(1) >= MIN_CELL]
        if len(counts) >= 2:
            sizes = counts.sum(1, keepdims=True)
            smooth = (counts + 1 / counts.shape[1]) / (sizes + 1)  # a rate of zero is not certain either
            drawn = rng.multinomial(sizes[:, 0].astype(np.int64), smooth, (DRAWS, len(counts))) / sizes
            gaps.append(np.ptp(counts / sizes, axis=0).max())
            slips.append(np.ptp(drawn - smooth, axis=1).max(1))
    return _around(max(gaps), np.max(slips, 0), 1.0) if gaps else None


def mean_gap(predicted: NDArray, groups: NDArray) -> Estimate | None:
    """The largest difference between two groups' mean predictions."""
    parts = [own for group in np.unique(groups) if len(own := predicted[groups == group]) >= MIN_CELL]
    if len(parts) < 2:
        return None
    drawn = np.random.default_rng(0).normal(0, [own.std() / len(own) ** 0.5 for own in parts], (DRAWS, len(parts)))
    return _around(np.ptp([own.mean() for own in parts]), np.ptp(drawn, axis=1), np.inf)


def _around(gap: float, slips: NDArray, most: float) -> Estimate:
    """A gap is wrong by no more than the furthest slip of any pair, so this holds where the true gap is zero too."""
    reach = np.quantile(slips, 0.95)
    return Estimate(float(gap), float(max(gap - reach, 0)), float(min(gap + reach, most)))
