"""How well a probe finds the group in codes: the AUC with its error, and a probe that is quick enough for training."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.stats import norm
from torch import Tensor

WAVES = 160
#: Of the waves, in radians for each standard deviation of the codes.
FREQUENCIES = (0.5, 8.0)
PENALTIES = (3.0, 100.0)
#: Few rows are drawn several times with new noise, up to about so many codes and so many draws.
FITTED_CODES, SCORED_CODES, MAX_DRAWS = 16_000, 10_000, 8
#: A group with fewer rows than this to fit on or to score is not measured.
MIN_ROWS = 4
#: A measurement gives each group the highest AUC of about so many independent probes.
PROBES = 4
#: The most training rows and held-out rows of exact kernel ridge regression, and its penalties.
KERNEL_ROWS = 1500
KERNEL_PENALTIES = (0.1, 1.0)


class Auc(NamedTuple):
    """The mean over the groups of the AUC of one against the rest, and each of those, with their standard errors."""

    mean: float
    error: float
    groups: NDArray[np.float64]
    group_errors: NDArray[np.float64]


class Leak(NamedTuple):
    """Each group's AUC against the rest, and its standard error if nothing could be read. NaN with too few rows."""

    aucs: NDArray[np.float64]
    errors: NDArray[np.float64]

    @property
    def worst(self) -> float:
        return float(np.fmax.reduce(self.aucs))

    @property
    def chance(self) -> float:
        """The number of standard errors by which the highest of all groups and probes is too high once in 40 times."""
        groups = int((~np.isnan(self.aucs)).sum())
        tests = groups if groups > 2 else 1  # two groups have one AUC
        return float(norm.isf(0.025 / (tests * PROBES)))

    @property
    def lower_bounds(self) -> NDArray[np.float64]:
        """What each group's AUC is at least, for all groups at once."""
        return self.aucs - self.chance * self.errors

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% interval of the most readable group's AUC. Only its lower end has to allow for that choice."""
        lower = np.fmax.reduce(self.lower_bounds)
        upper = np.fmax.reduce(self.aucs + 1.96 * self.errors)
        return float(lower.clip(0, 1)), float(upper.clip(0, 1))

    def overall(self) -> tuple[float, float]:
        """One figure to steer by, with its error: the mean, or the lower bound of the most readable group."""
        aucs, errors = (own[~np.isnan(self.aucs)] for own in self)
        if not len(aucs):
            return math.nan, math.nan
        return max(aucs.mean(), np.nanmax(self.lower_bounds)), math.sqrt(np.square(errors).mean() / (len(aucs) - 1))


class Coded(NamedTuple):
    """Noise-free codes and their groups."""

    codes: Tensor
    labels: Tensor

    def among(self, groups: Tensor) -> "Coded":
        """The rows of these groups, numbered anew."""
        kept = torch.isin(self.labels, groups)
        return Coded(self.codes[kept], torch.searchsorted(groups, self.labels[kept]))


def group_auc(scores: NDArray, labels: NDArray) -> Auc:
    """The AUC of (N, K) scores, whose column k should be high in group k. The errors are DeLong's.

    >>> group_auc(np.array([[0.9, 0.1], [0.4, 0.6], [0.5, 0.5], [0.2, 0.8]]), np.array([0, 0, 1, 1])).mean
    0.75
    """
    aucs, errors, total = [], [], np.zeros(len(labels))
    for group, own in enumerate(scores.T):
        inside, influence = labels == group, np.empty(len(labels))
        beats, beaten_by = _share_below(own[~inside], own[inside]), 1 - _share_below(own[inside], own[~inside])
        aucs.append(beats.mean())
        for rows, shares in ((inside, beats), (~inside, beaten_by)):
            influence[rows] = (shares - aucs[-1]) / math.sqrt(len(shares) * max(len(shares) - 1, 1))
        errors.append(np.linalg.norm(influence))
        total += influence / scores.shape[1]
    return Auc(float(np.mean(aucs)), float(np.linalg.norm(total)), np.array(aucs), np.array(errors))


def auc_bounds(auc: Auc, sizes: NDArray, tail: float = 0.025) -> tuple[float, float]:
    """The ends of an AUC's interval. A small group's own rows often understate its error, so it gets a floor."""
    others = sizes.sum() - sizes
    fewer = np.minimum(sizes, others)
    theta = (auc.groups * fewer + 1) / (fewer + 2)
    spread = 1 + (sizes.sum() / 2 - 1) * ((1 - theta) / (2 - theta) + theta / (1 + theta))  # Newcombe's (2006)
    floor = np.sqrt((theta * (1 - theta) * spread / (sizes * others)).mean() / (len(sizes) - 1))
    margin = norm.isf(tail) * max(auc.error, float(floor))
    return max(auc.mean - margin, 0.0), min(auc.mean + margin, 1.0)


def _share_below(others: NDArray, values: NDArray) -> NDArray[np.float64]:
    others = np.sort(others)
    return (others.searchsorted(values, "left") + others.searchsorted(values, "right")) / (2 * len(others))


def quick_leak(
    noisy: Callable[[Tensor], Tensor], groups: int, train: Coded, held: Coded, spare: Coded | None = None
) -> Leak:
    """The best AUCs on `held` of a few kernel ridge probes. `noisy` adds the noise to the codes that are given.

    Some are fitted on the training rows. Others are fitted on one half of the held-out rows, with any `spare` ones,
    and scored on the other, since an encoder that has learnt its training rows by heart hides only those.
    """
    measured = _measurable(held)
    if len(measured) < 2:
        return _unmeasured(groups)
    train, held = train.among(measured), held.among(measured)
    lift, classes = _waves(noisy(held.codes)), len(measured)
    second = held.labels.argsort(stable=True).argsort() % 2 == 1
    draws = min(math.ceil(SCORED_CODES / len(held.codes)), MAX_DRAWS)

    def drawn(rows: Coded, times: int) -> tuple[Tensor, Tensor]:
        return lift(noisy(rows.codes.repeat(times, 1))), rows.labels.repeat(times)

    (features, labels), second, readings = drawn(held, draws), second.repeat(draws), []
    if len(train.codes):
        times = min(math.ceil(FITTED_CODES / len(train.codes)), MAX_DRAWS)
        readings = [features @ w + b for w, b in _ridge(*drawn(train, times), times, classes)]
    more = (features[:0], labels[:0]) if spare is None else drawn(spare.among(measured), draws)
    halves = [
        _ridge(torch.cat([features[half], more[0]]), torch.cat([labels[half], more[1]]), draws, classes)
        for half in (second, ~second)
    ]
    for (w, b), (other_w, other_b) in zip(*halves, strict=True):
        readings.append(torch.where(second[:, None], features @ other_w + other_b, features @ w + b))
    return _best_of(readings, labels, held.labels.bincount(), measured, groups)


def kernel_leak(groups: int, train: Coded, held: Coded) -> Leak:
    """The best AUCs of exact kernel ridge probes, which see more than `quick_leak` does in a code of many numbers.

    Each held-out row is scored by probes that are fitted on all the others, with and without the training rows.

    Args:
        groups: K.
        train: Codes that the encoder was trained on, with their noise.
        held: Other such codes.
    """
    train, held = (_at_most(rows, KERNEL_ROWS) for rows in (train, held))
    measured = _measurable(held)
    if len(measured) < 2:
        return _unmeasured(groups)
    train, held = train.among(measured), held.among(measured)
    codes = torch.cat([held.codes, train.codes])
    targets = torch.eye(len(measured))[torch.cat([held.labels, train.labels])]
    targets -= targets.mean(0)
    codes = codes - codes.mean(0)
    squares = torch.cdist(codes, codes).square_()
    kernel = squares.div_(-squares.mean().clamp_min(1e-30)).exp_()

    count = len(held.codes)
    readings = []
    for size in {count, len(codes)}:
        for penalty in KERNEL_PENALTIES:
            factor = torch.linalg.cholesky(kernel[:size, :size] + penalty * torch.eye(size))
            inverse = torch.cholesky_solve(torch.eye(size, count), factor).T
            readings.append(targets[:count] - inverse @ targets[:size] / inverse.diagonal()[:, None])  # leave one out
    return _best_of(readings, held.labels, held.labels.bincount(), measured, groups)


def _at_most(rows: Coded, count: int) -> Coded:
    """The first rows of each group, where the largest groups give up theirs first."""
    sizes = rows.labels.bincount()
    ranks = torch.empty_like(rows.labels)
    order = rows.labels.argsort(stable=True)
    ranks[order] = torch.arange(len(order)) - (sizes.cumsum(0) - sizes)[rows.labels[order]]
    kept = ranks.argsort(stable=True)[:count]
    return Coded(rows.codes[kept], rows.labels[kept])


def _measurable(held: Coded) -> Tensor:
    return (held.labels.bincount() >= MIN_ROWS).nonzero()[:, 0]


def _unmeasured(groups: int) -> Leak:
    return Leak(*np.full((2, groups), np.nan))


def _best_of(readings: list[Tensor], labels: Tensor, sizes: Tensor, measured: Tensor, groups: int) -> Leak:
    """Each group's highest AUC.

    Args:
        readings: Each probe's (N, M) scores, for the M groups that are measured.
        labels: (N,) indices among those.
        sizes: (M,) numbers of distinct rows.
        measured: (M,) indices among all groups.
        groups: K.
    """
    leak = _unmeasured(groups)
    inside = sizes.double().numpy()
    leak.errors[measured.numpy()] = np.sqrt((inside.sum() + 1) / (12 * inside * (inside.sum() - inside)))
    leak.aucs[measured.numpy()] = np.max([group_auc(scores.numpy(), labels.numpy()).groups for scores in readings], 0)
    return leak


def _waves(codes: Tensor) -> Callable[[Tensor], Tensor]:
    """A random lift of codes like these. The finer a wave, the fainter it is."""
    dim, centre, spread = codes.shape[1], codes.mean(0), codes.std(0).clamp_min(1e-12)
    frequencies = torch.logspace(math.log10(FREQUENCIES[0]), math.log10(FREQUENCIES[1]), WAVES)
    waves, phases = torch.randn(dim, WAVES) * frequencies / math.sqrt(dim), 2 * math.pi * torch.rand(WAVES)
    heights = 0.5 / (1 + frequencies / 2)

    def lift(points: Tensor) -> Tensor:
        points = (points - centre) / spread
        return torch.cat([points, points.square() / 2, torch.addmm(phases, points, waves).cos_().mul_(heights)], 1)

    return lift


def _ridge(features: Tensor, labels: Tensor, draws: int, classes: int) -> list[tuple[Tensor, Tensor]]:
    """The weights and the offset for each penalty."""
    mean = features.mean(0)
    centred = features - mean
    gram, eye = (centred.T @ centred).double() / draws, torch.eye(len(mean))
    sums = centred.new_zeros(classes, len(mean)).index_add_(0, labels, centred).T.double() / draws
    weights = [torch.linalg.solve(gram + penalty * eye, sums).float() for penalty in PENALTIES]
    return [(own, -mean @ own) for own in weights]
