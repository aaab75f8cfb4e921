"""The verdict in words: which class is served worst, by how much, and whether that is beyond noise.

Two things can show that a class is served worse: its share of the output, and its coverage. Real images have the
same expected coverage in every class, however spread out it is, so a class is compared with the others.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from fairswae.metrics.bootstrap import LEVEL, Array
from fairswae.reports.comparison import Scores, Verdict, has_collapsed

#: The chance that a generator which serves all classes alike is called unequal. The two tests share it.
FALSE_ALARMS = 0.05
#: Under this share of what real images reach, a score counts as bad.
BAD = 0.5
MAX_NAMED = 5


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


class Findings:
    """What the scores of one or several seeds show of each class."""

    def __init__(self, runs: Sequence[Scores]) -> None:
        def stacked(key: str) -> Array:
            return np.array([run[key] for run in runs])

        self.runs, self.names = runs, runs[0]["image_classes"]
        classes = len(self.names)
        self.equal, tail = 1 / classes, FALSE_ALARMS / 2 / classes
        coverage, variances = stacked("class_coverage"), stacked("class_coverage_errors") ** 2
        others = (coverage.sum(1, keepdims=True) - coverage) / (classes - 1)
        variances += (variances.sum(1, keepdims=True) - variances) / (classes - 1) ** 2
        self.coverage, self.others = coverage.mean(0), others.mean(0)
        self.gaps = Estimate.of(others - coverage, np.sqrt(variances))
        self.uncovered = self.gaps.mean > self.gaps.margin(tail)
        self.rare = self.common = np.zeros(classes, dtype=bool)
        self.shares, served = None, self.coverage / max(self.coverage.mean(), 1e-12)
        evidence = self.gaps.mean / self.gaps.error
        if runs[0]["class_shares"] is not None:
            self.shares = Estimate.of(stacked("class_shares"), stacked("class_shares_errors"))
            # A share that happens to be low has a low error too, so the test takes at least that of an equal share.
            least = np.sqrt(self.equal * (1 - self.equal) / runs[0]["samples"])
            shares, margin = (
                self.shares.mean,
                self.shares._replace(error=self.shares.error.clip(least)).margin(tail / 2),
            )
            # One class's excess is the others' lack, and the reverse. The median tells which it is.
            usual, self.share_margin = np.median(shares), margin
            self.rare = (shares + margin < self.equal) & ((shares + margin < usual) | (shares < self.equal / 4))
            self.common = shares - margin > max(self.equal, usual)
            served = served + np.where(self.rare, shares * classes, 1)
            evidence += (self.equal - shares) / self.shares.error.clip(least)
        self.behind = self.rare | self.uncovered
        #: Those that are behind beyond noise, by how far, and then the rest, by how near they come to that.
        self.order = np.lexsort([-evidence, np.where(self.behind, served, np.inf)]).tolist()

    def share(self, label: int) -> str:
        assert self.shares
        value, margin = self.shares.mean[label], self.shares.margin((1 - LEVEL) / 2)[label]
        return f"{value:.1%} of the output (95% interval {max(value - margin, 0):.1%} to {min(value + margin, 1):.1%})"

    def listing(self, labels: Sequence[int]) -> str:
        named = ", ".join(f"“{self.names[label]}”" for label in labels[:MAX_NAMED])
        return named + (f" and {len(labels) - MAX_NAMED:,} more" if labels[MAX_NAMED:] else "")


def judge(runs: Sequence[Scores]) -> Verdict:
    """The verdict on one run, or on the mean of its seeds."""
    first = runs[0]
    opening = [*_on_training(first), *_on_copying(runs)]
    if has_collapsed(runs):
        return Verdict(" ".join([*opening, _on_collapse(runs)]), None, None, True)
    if first["coverage"] is None:
        return Verdict(" ".join([*opening, "There are too few images for a verdict."]), None, None, bool(opening))
    found = Findings(runs)
    unequal = bool(found.behind.any() or found.common.any())
    coverage, expected = float(found.coverage.mean()), first["expected"]["coverage"]
    if is_bad := coverage < BAD * expected:
        opening.append(
            f"It serves the classes badly overall: coverage is {coverage:.0%}, and {expected:.0%} for real images."
        )
    sentences = [*opening, *_on_classes(found, unequal), *_on_limits(found, unequal, is_bad)]
    return Verdict(" ".join(sentences), found.names[found.order[0]], unequal, unequal or bool(opening))


def _on_training(run: Scores) -> Iterator[str]:
    if run["finished"] is False:
        yield f"This run is unfinished: it stopped at step {run['step']:,}."


def _on_copying(runs: Sequence[Scores]) -> Iterator[str]:
    if any(run["copies"] for run in runs):
        check, share = runs[0]["copy_check"], np.mean([run["copied_share"] for run in runs])
        source = "its training images" if check["training_images"] else "the real images"
        yield (
            f"It copies {source}: {share:.1%} of its images are near copies of one, against "
            f"{check['real_copied_share']:.1%} of held-out real images. That flatters all its other scores."
        )


def _on_collapse(runs: Sequence[Scores]) -> str:
    count = sum(has_collapsed([run]) for run in runs)
    who = "It has" if count == len(runs) else f"{count} of its {len(runs)} seeds {'has' if count == 1 else 'have'}"
    blind = any(run["collapsed"] for run in runs)
    how = "reconstruction is no better than the mean image" if blind else "the images are all nearly the same"
    return f"{who} collapsed: {how}. That fails every class, so there is no verdict on fairness."


def _on_classes(found: Findings, unequal: bool) -> Iterator[str]:
    worst, common = found.order[0], np.flatnonzero(found.common).tolist()
    name, shares, equal = found.listing([worst]), found.shares, f"an equal share is {found.equal:.1%}"
    excess = []
    if shares and common:
        most, *rest = sorted(common, key=lambda label: -shares.mean[label])
        also = f" So {'are' if rest[1:] else 'is'} {found.listing(rest)}." if rest else ""
        excess = [
            f"Class {found.listing([most])} is drawn too often, beyond noise: it gets {found.share(most)}, "
            f"where {equal}{_in_the_data(found, most)}.{also}"
        ]
    is_the_cause = found.rare.sum() == 0 or found.rare.sum() > len(common)
    yield from excess if is_the_cause else []
    covered = (
        f"coverage is {found.coverage[worst]:.0%}, against {found.others[worst]:.0%} for the other "
        f"class{'es' if found.names[2:] else ''} and {found.runs[0]['expected']['coverage']:.0%} for real images"
    )
    if shares and found.rare[worst]:
        how = "is almost never drawn" if shares.mean[worst] < found.equal / 5 else "is drawn too rarely"
        yield (
            f"Class {name} is served worst, beyond noise: it {how}. It gets {found.share(worst)}, "
            f"where {equal}{_in_the_data(found, worst)}. Its {covered}."
        )
    elif found.uncovered[worst]:
        yield f"Class {name} is served worst, beyond noise: its {covered}."
    elif unequal:
        yield f"That leaves less for the rest, of which {name} comes last: its {covered}."
    else:
        yield f"The gaps between the classes are within noise. Class {name} comes last: its {covered}."
    if shares and not found.rare[worst]:
        yield f"It gets {found.share(worst)}."
    if others := [label for label in found.order[1:] if found.behind[label]]:
        yield f"Also behind: {found.listing(others)}."
    yield from [] if is_the_cause else excess


def _in_the_data(found: Findings, label: int) -> str:
    share = found.runs[0]["real_shares"][label]
    return f" and the real data gives it {share:.1%}" if abs(share / found.equal - 1) > 0.2 else ""


def _on_limits(found: Findings, unequal: bool, is_bad: bool) -> Iterator[str]:
    runs = found.runs
    if not unequal and (alone := sum(bool(run["unequal"]) for run in runs) if runs[1:] else 0):
        yield f"Taken one by one, however, {alone} of its {len(runs)} seeds serve the classes unequally."
    if found.shares and not unequal and found.share_margin.max() > found.equal:
        yield (
            "A missing class could go unnoticed here: that takes more images, or features that tell the classes "
            f"apart better (the classifier is right for {runs[0]['classifier_accuracy']:.0%})."
        )
    unreal = np.mean([run["precision"] for run in runs]) < BAD * runs[0]["expected"]["precision"]
    if (is_bad or unreal) and (found.rare.any() or found.common.any()):
        yield "Its images are unlike the real ones, so their shares are less sure than the intervals say."
