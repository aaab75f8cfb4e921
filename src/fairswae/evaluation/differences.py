"""Whether the gap between two groups of runs is more than noise."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy import stats

from fairswae.evaluation.seed_groups import Run
from fairswae.metrics.bootstrap import LEVEL
from fairswae.reports.comparison import Difference, comparable, has_collapsed
from fairswae.reports.scores import described


def differences(groups: dict[str, list[Run]]) -> list[Difference]:
    """Each later group minus each earlier one, in every score whose noise is known. Collapsed ones are left out."""
    groups = {label: runs for label, runs in groups.items() if not has_collapsed([run.scores for run in runs])}
    scores = described([run.scores for runs in groups.values() for run in runs])
    compared = [key for kind in ("images", "codes", "samples") for key, score in scores.items() if score.of == kind]
    found = [
        difference(score, label, runs, baseline, others)
        for (baseline, others), (label, runs) in combinations(groups.items(), 2)
        for score in compared
        if scores[score].title and scores[score].best and scores[score].compared
    ]
    return [gap for gap in found if gap]


def difference(score: str, label: str, runs: Sequence[Run], baseline: str, others: Sequence[Run]) -> Difference | None:
    """The difference of two means. Its variance is the paired bootstrap's plus, if both have seeds, Welch's."""
    if not comparable(score, [run.scores for run in (*runs, *others)]):
        return None
    sides = [np.array([run.scores[score] for run in side]) for side in (runs, others)]
    parts: list[tuple[float, float]] = []  # variances, each with its degrees of freedom
    covers = []
    if score in runs[0].replicates:
        ours, theirs = (np.mean([run.replicates[score] for run in side], axis=0) for side in (runs, others))
        parts.append((float(np.var(ours - theirs, ddof=1)), len(ours) - 1))
        covers.append("images")
    if min(map(len, sides)) > 1:
        parts += [(float(side.var(ddof=1)) / len(side), len(side) - 1) for side in sides]
        covers.append("seeds")
    if not parts:
        return None
    gap, variance = float(sides[0].mean() - sides[1].mean()), sum(part for part, _ in parts)
    margin = 0.0
    if variance > 0:
        freedom = 1 / sum((part / variance) ** 2 / degrees for part, degrees in parts)
        margin = float(stats.t.ppf((1 + LEVEL) / 2, freedom)) * math.sqrt(variance)
    return Difference(label, baseline, score, gap, gap - margin, gap + margin, " and ".join(covers))
