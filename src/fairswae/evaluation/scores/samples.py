"""The scores that say what went wrong: coverage and its kin, the classes' shares, and collapse."""

from typing import Any, ClassVar

import numpy as np
from scipy.stats import norm

from fairswae._support.cache import Arrays
from fairswae.evaluation.scores.family import Measured, ScoredImages, ScoreFamily
from fairswae.metrics.bootstrap import LEVEL, Array, interval, mean_shifts
from fairswae.metrics.coverage import NAMES, NEIGHBOURS, RealBalls, class_coverage
from fairswae.metrics.shares import MAX_CLASSES, ClassReader
from fairswae.reports.scores import Score

#: Images whose features spread less than this share of the real ones' are all but one image.
COLLAPSED_SPREAD = 0.1
KEYS = (
    *(*NAMES, *(f"{name}_interval" for name in NAMES), "worst_coverage", "expected"),
    *(f"{name}{end}" for name in ("class_coverage", "class_shares") for end in ("", "_errors", "_intervals")),
    *("classified_shares", "classifier_accuracy", "spread", "samples_collapsed"),
)


class SampleScores(ScoreFamily):
    """Of one set of real images, whose neighbourhoods and classifier it keeps."""

    table = "samples"
    caption = "Quality, variety and copying. Higher precision, recall and coverage are better."
    scores: ClassVar = {
        "precision": Score("generated images that lie among real ones", "Precision", max, percent=True),
        "recall": Score("real images that lie among generated ones", "Recall", max, percent=True),
        "density": Score("how densely real images surround generated ones", "Density", None, decimals=2),
        "coverage": Score("real images with a generated one nearby", "Coverage", max, percent=True),
        "worst_coverage": Score("the least coverage of a class", "Least covered", max, percent=True, compared=False),
        "classifier_accuracy": Score("of the classifier behind the shares", best=None, percent=True),
        "spread": Score("of the features, over that of real ones", best=None),
    }

    def __init__(self, seed: int) -> None:
        self.seed = seed
        self._balls: RealBalls | None = None
        self._reader: ClassReader | None = None

    def cache_key(self, generated: ScoredImages) -> object:
        return ()

    def compute(self, generated: ScoredImages, real: ScoredImages) -> Arrays:
        points, side = generated.features, generated.side
        found: Arrays = {"variances": np.array([float(rows.var(0).sum()) for rows in (points, real.features)])}
        if min(len(points), len(real.features)) <= NEIGHBOURS:
            return found
        self._balls = self._balls or RealBalls(real.features)
        overlap = self._balls.overlap(points)
        shifts = mean_shifts(overlap.generated, self.seed, side) + mean_shifts(overlap.real, self.seed, "real balls")
        found |= {"overlap": overlap.values, "overlap_shifts": shifts, "nearest": overlap.nearest}
        found |= {"expected": self._balls.expected(len(points))}
        found |= {"class_coverage": np.stack(class_coverage(overlap, real.labels.numpy()))}
        if real.labels.max() < MAX_CLASSES:
            self._reader = self._reader or ClassReader(real.features, real.labels)
            shares = self._reader.shares(points)
            found |= {"class_shares": np.stack([shares.values, shares.errors]), "classified_shares": shares.classified}
            found |= {"classified": shares.labels, "accuracy": np.array(self._reader.accuracy)}
        return found

    def measured(self, arrays: Arrays, generated: ScoredImages) -> Measured:
        """Those that too few images rule out are None."""
        scores: dict[str, Any] = dict.fromkeys(KEYS)
        ours, theirs = arrays["variances"].tolist()
        scores["spread"] = (ours / theirs) ** 0.5 if theirs else None
        scores["samples_collapsed"] = bool(theirs) and scores["spread"] < COLLAPSED_SPREAD
        if "overlap" not in arrays:
            return Measured(scores, {}, {})
        replicates = dict(zip(NAMES, (arrays["overlap"] + arrays["overlap_shifts"]).T, strict=True))
        for name, value in zip(NAMES, arrays["overlap"].tolist(), strict=True):
            bounds = interval(value, replicates[name])
            scores |= {name: value, f"{name}_interval": bounds if name == "density" else [min(b, 1.0) for b in bounds]}
        scores |= _with_errors("class_coverage", *arrays["class_coverage"])
        scores["worst_coverage"] = min(scores["class_coverage"])
        classes, expected = len(scores["class_coverage"]), dict(zip(NAMES, arrays["expected"].tolist(), strict=True))
        scores["expected"] = expected | {"class_coverage": [expected["coverage"]] * classes}
        if "class_shares" in arrays:
            scores |= _with_errors("class_shares", *arrays["class_shares"])
            scores["classified_shares"] = arrays["classified_shares"].tolist()
            scores["classifier_accuracy"] = float(arrays["accuracy"])
            scores["expected"]["class_shares"] = [1 / classes] * classes
        return Measured(
            scores, replicates, {name: arrays[name] for name in ("nearest", "classified") if name in arrays}
        )


def _with_errors(name: str, values: Array, errors: Array) -> dict[str, Any]:
    bounds = values[:, None] + norm.ppf((1 + LEVEL) / 2) * errors[:, None] * [-1, 1]
    return {name: values.tolist(), f"{name}_errors": errors.tolist(), f"{name}_intervals": bounds.clip(0, 1).tolist()}
