"""The scores that say what went wrong: coverage and its kin, the classes' shares, and collapse."""

from typing import Any, ClassVar

import numpy as np

from fairswae._support.cache import Arrays
from fairswae.evaluation.scores.family import Measured, ScoredImages, ScoreFamily, listed, with_errors
from fairswae.metrics.bootstrap import Z, interval, mean_shifts, share_errors
from fairswae.metrics.coverage import NAMES, NEIGHBOURS, RealBalls, class_coverage
from fairswae.reports.scores import Score

#: Images whose features spread less than this share of the real ones' are all but one image.
COLLAPSED_SPREAD = 0.1
#: Resampling leaves the balls' radii as they are, and so misses a part of density's noise. Simulation says how much.
DENSITY_WIDENING = 1.5
KEYS = (
    *(*NAMES, *(f"{name}_interval" for name in NAMES), "worst_coverage", "expected"),
    *(f"{name}{end}" for name in ("class_coverage", "class_shares") for end in ("", "_errors", "_intervals")),
    *("classified_shares", "classifier_accuracy", "real_agreement", "spread", "samples_collapsed"),
)


class SampleScores(ScoreFamily):
    """Of one set of real images, whose neighbourhoods it keeps."""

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
        shifts[:, NAMES.index("density")] *= DENSITY_WIDENING
        found |= {"overlap": overlap.values, "overlap_shifts": shifts, "nearest": overlap.nearest}
        found |= {"expected": self._balls.expected(len(points))}
        covered, sizes = np.stack(class_coverage(overlap, real.labels.numpy())), real.labels.bincount().numpy()
        covered[:, (sizes <= NEIGHBOURS) & (sizes < sizes.max())] = np.nan  # their balls reach into other classes
        found |= {"class_coverage": covered, "sizes": sizes, "counts": np.array([len(points), sizes.sum()])}
        if real.reader is not None:
            shares = real.reader.shares(points)
            found |= {"class_shares": np.stack([shares.values, shares.errors]), "classified_shares": shares.classified}
            found |= {"classified": shares.labels, "accuracy": real.reader.class_accuracy}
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
            low, high = interval(value, replicates[name])
            floor = (
                Z * float(share_errors(value * (count := arrays["counts"].min()), count)) if name != "density" else 0
            )
            bounds = [max(min(low, value - floor), 0.0), max(high, value + floor)]
            scores |= {name: value, f"{name}_interval": bounds if name == "density" else [min(b, 1.0) for b in bounds]}
        scores |= with_errors("class_coverage", *arrays["class_coverage"])
        scores["worst_coverage"] = float(np.nanmin(arrays["class_coverage"][0]))
        sizes, expected = arrays["sizes"], dict(zip(NAMES, arrays["expected"].tolist(), strict=True))
        by_class = np.where(sizes == sizes.max(), expected["coverage"], np.nan)  # a rare class's wide balls hold more
        scores["expected"] = expected | {"class_coverage": listed(by_class)}
        if "class_shares" in arrays:
            scores |= with_errors("class_shares", *arrays["class_shares"])
            scores["classified_shares"] = listed(arrays["classified_shares"])
            scores["classifier_accuracy"] = float(np.nanmean(arrays["accuracy"]))
            scores["real_agreement"] = listed(arrays["accuracy"])
            scores["expected"]["class_shares"] = [1 / len(sizes)] * len(sizes)
        return Measured(
            scores, replicates, {name: arrays[name] for name in ("nearest", "classified") if name in arrays}
        )
