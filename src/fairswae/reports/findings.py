"""Which classes a generator serves worse than the others, beyond noise.

Three things can show it: a class's share of the output, its coverage and, if classes were asked for, its agreement.
Real images have the same expected coverage in every class of one size, however spread out it is, so a class is compared
with the others. A rare class is covered more easily, so it is compared with those too, but they are not with it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from fairswae.metrics.bootstrap import Array, share_errors
from fairswae.reports.comparison import Scores, by_class

#: The chance that a generator which serves all classes alike is called unequal. The tests share it.
FALSE_ALARMS = 0.04


class Estimate(NamedTuple):
    """Of each class: a mean over the seeds, its standard error, and that error's degrees of freedom."""

    mean: Array
    error: Array
    freedom: Array

    @classmethod
    def of(cls, values: Array, errors: Array) -> "Estimate":
        """From (seeds, K) values and their errors over images. Seeds meet the same real images, so those stay."""
        images, seeds = np.square(errors).mean(0), len(values)
        between = values.var(0, ddof=1) / seeds if seeds > 1 else np.zeros_like(images)
        freedom = (images + between) ** 2 * max(seeds - 1, 1) / np.maximum(between**2, 1e-300)
        return cls(values.mean(0), np.sqrt(images + between), freedom.clip(1, 1e6))

    def margin(self, tail: float) -> Array:
        """The one-sided margin that noise passes with this chance."""
        return stats.t.isf(tail, self.freedom) * self.error


def shortfall(values: Array, errors: Array, peers: np.ndarray) -> Estimate:
    """How far each class's (seeds, K) value lies below the mean of the other `peers`. NaN where there is no other."""
    peers = peers & ~np.isnan(values).any(0)
    count = np.where(peers.sum() > peers, peers.sum() - peers, np.nan)

    def of_others(own: Array) -> Array:
        own = np.where(peers, own, 0)
        return own.sum(1, keepdims=True) - own

    return Estimate.of(of_others(values) / count - values, np.sqrt(errors**2 + of_others(errors**2) / count**2))


def unjudged_classes(run: Scores) -> list[str]:
    """The classes that have too few real images for a coverage, so that a verdict cannot vouch for them."""
    coverage = dict(zip(run["image_classes"], run["class_coverage"] or (), strict=False))
    return [name for name in run["missing"] if coverage.get(name) is None]


class Findings:
    """What the scores of one or several seeds show of each class. NaN is unknown, and never counts against one."""

    def __init__(self, runs: Sequence[Scores]) -> None:
        first, counts = runs[0], np.array(runs[0]["image_counts"])
        self.runs = runs
        self.names = first["image_classes"]
        self.labelled = all(run["label_agreement"] is not None for run in runs)
        classes = len(self.names)
        tail = FALSE_ALARMS / (2 + self.labelled) / classes

        coverage = by_class(runs, "class_coverage")
        self.coverage = coverage.mean(0)
        self.uncovering = shortfall(coverage, by_class(runs, "class_coverage_errors"), counts == counts.max())
        self.uncovered = self.uncovering.mean > self.uncovering.margin(tail)

        # Where classes were asked for, their shares are known, and what the classifier misses is a matter of agreement.
        shares = by_class(runs, "label_shares" if self.labelled else "class_shares")
        self.equal = 1 / (np.count_nonzero(~np.isnan(shares[0])) or classes)
        least = np.sqrt(self.equal * (1 - self.equal) / first["samples"])  # a share that is low has a low error too
        errors = np.full_like(shares, least) if self.labelled else by_class(runs, "class_shares_errors").clip(least)
        self.shares = Estimate.of(shares, errors)
        mean, self.share_margin = self.shares.mean, self.shares.margin(tail / 2)
        usual = np.median(mean[~np.isnan(mean)]) if self.has_shares else np.nan
        # One class's excess is the others' lack, and the reverse. The median tells which it is.
        most = mean + self.share_margin
        self.rare = (most < self.equal) & ((most < usual) | (mean < self.equal / 4))
        self.common = mean - self.share_margin > max(self.equal, usual)
        #: The images of a class that the classifier cannot learn count towards the others.
        taught = np.array(first.get("classifier_counts", counts))
        self.unread = [name for name, count in zip(self.names, taught, strict=True) if count < 2]
        self.unread += [name for name in first["missing"] if name not in self.names]
        if self.unread and not self.labelled:
            self.rare &= mean < self.equal / 4
            self.common[:] = False

        # A class must be read less often than the others, and by more than its real images are.
        agreement, real = by_class(runs, "class_agreement"), by_class(runs, "real_agreement")
        errors, everyone = by_class(runs, "class_agreement_errors"), np.ones(classes, dtype=bool)
        self.agreement = agreement.mean(0)
        self.misreading = shortfall(agreement, errors, everyone)
        beyond = shortfall(agreement - real, np.hypot(errors, share_errors(real * taught, taught)), everyone)
        self.misread = (self.misreading.mean > self.misreading.margin(0.025)) & (beyond.mean > beyond.margin(tail))

        self.behind = self.rare | self.uncovered | self.misread
        served = np.nan_to_num(self.coverage / max(np.nanmean(self.coverage), 1e-12), nan=1)
        served += np.where(self.rare, mean / self.equal, 1) + np.where(self.misread, 1 - beyond.mean, 1)
        tests = [self.uncovering, self.shares._replace(mean=self.equal - mean), beyond]
        strengths = np.nan_to_num([test.mean / test.error for test in tests])
        #: For each class, which of coverage, share and agreement speaks most against it.
        self.weakest = strengths.argmax(0)
        evidence = strengths.sum(0)
        evidence[taught < 2] = -np.inf
        #: Those that are behind beyond noise, by how far, and then the rest, by how near they come to that.
        self.order = np.lexsort([-evidence, np.where(self.behind, served, np.inf)]).tolist()

    @property
    def has_shares(self) -> bool:
        return not np.isnan(self.shares.mean).all()

    @property
    def unequal(self) -> bool:
        return bool(self.behind.any() or self.common.any())
