"""For images whose class was asked for: whether they are read as it, and how near they are to its real images."""

from typing import Any, ClassVar

import numpy as np

from fairswae._support.cache import Arrays
from fairswae._support.progress import progress
from fairswae.data.balancing import permutation
from fairswae.data.group_sizes import scorable
from fairswae.evaluation.real.spaces import Space
from fairswae.evaluation.scores.family import Measured, ScoredImages, ScoreFamily, listed, with_errors
from fairswae.metrics.bootstrap import REPLICATES, Z, share_errors
from fairswae.reports.scores import Score

#: With more classes, only each one's commonest confusion is kept.
MAX_CONFUSION = 100
KEYS = (
    *(f"class_agreement{end}" for end in ("", "_errors", "_intervals")),
    *("label_agreement_interval", "label_shares", "confusion", "confused_with", "matched_distances", "matched_samples"),
)


class LabelScores(ScoreFamily):
    """All are None for images without labels."""

    table = "labels"
    caption = "The classes that were asked for. Higher accuracy is better, and a lower distance within a class."
    scores: ClassVar = {
        "label_agreement": Score(
            "images that a classifier assigns to the class asked for", "Conditional accuracy", max, percent=True
        ),
        "worst_agreement": Score(
            "the lowest conditional accuracy of a class", "Lowest accuracy", max, percent=True, compared=False
        ),
        "w_matched": Score("mean distance from a class's images to its real ones", "Intra-class"),
    }

    def __init__(self, space: Space, names: list[str]) -> None:
        self.space = space
        self.names = names

    def cache_key(self, generated: ScoredImages) -> object:
        return "has_distance"  # earlier releases cached less

    def compute(self, generated: ScoredImages, real: ScoredImages) -> Arrays:
        if generated.images.labels is None:
            return {}
        asked, classes = generated.labels.numpy(), len(self.names)
        counts = np.bincount(asked[asked >= 0], minlength=classes)
        found: Arrays = {"counts": counts} | self._matched(generated, real, counts)
        if real.reader is not None:
            read, by_fold = (own[..., asked >= 0] for own in real.reader.read(generated.features))
            asked = asked[asked >= 0]
            found["confusion"] = np.bincount(asked * classes + read, minlength=classes**2).reshape(classes, classes)
            found["fold_hits"] = np.stack([np.bincount(asked, own == asked, classes) for own in by_fold])
            found["readable"] = ~np.isnan(real.reader.class_accuracy)
        return found

    def measured(self, arrays: Arrays, generated: ScoredImages) -> Measured:
        scores: dict[str, Any] = dict.fromkeys([*self.scores, *KEYS])
        if not arrays:
            return Measured(scores, {}, {})
        counts, matched = arrays["counts"], arrays["matched"]
        scores |= {"label_shares": (counts / counts.sum()).tolist(), "matched_distances": listed(matched)}
        if not np.isnan(matched).all():
            scores["matched_samples"] = int(arrays["matched_samples"])
        # A mean or a least value over fewer classes would reward a generator for leaving out the hardest.
        if not np.isnan(matched[arrays["has_distance"]]).any():
            scores["w_matched"] = float(np.nanmean(matched))
        if "confusion" not in arrays or not (known := arrays["readable"] & (counts > 0)).any():
            return Measured(scores, {}, {})
        confusion, folds = arrays["confusion"], arrays["fold_hits"]
        hits, asked = np.diag(confusion), np.where(known, counts, np.nan)
        scores |= with_errors("class_agreement", hits / asked, _errors(hits, folds, asked))
        value = float(hits[known].sum() / counts[known].sum())
        error = _errors(hits[known].sum(), folds[:, known].sum(1), counts[known].sum())
        scores["label_agreement"] = value
        if counts[arrays["readable"]].all():
            scores["worst_agreement"] = float(np.nanmin(hits / asked))
        scores["label_agreement_interval"] = (value + Z * error * np.array([-1, 1])).clip(0, 1).tolist()
        wrong = (confusion - np.diag(hits)) * known[:, None]
        scores["confused_with"] = [self.names[row.argmax()] if row.any() else None for row in wrong]
        scores["confusion"] = listed(confusion / asked[:, None]) if len(counts) <= MAX_CONFUSION else None
        noise = np.random.default_rng(hits.tolist()).normal(size=REPLICATES)  # apart for each candidate
        return Measured(scores, {"label_agreement": value + error * noise}, {})

    def _matched(self, generated: ScoredImages, real: ScoredImages, counts: np.ndarray) -> Arrays:
        """Each class's distance, at one count on either side. A class that is far short of it gets NaN."""
        sizes, distances = real.labels.bincount().numpy(), np.full(len(counts), np.nan)
        labels = np.flatnonzero(np.array(scorable(counts.tolist())) & (sizes == sizes.max())).tolist()
        count, order = min(counts[labels], default=0), permutation(generated.images.size, "matched")
        for label in progress(labels, f"{generated.label}: distances within classes", leave=False):
            ours = generated.features[order[generated.labels[order] == label][:count]]
            distances[label] = next(self.space.distances(ours, [real.features[real.labels == label]], [])).value
        return {"matched": distances, "matched_samples": count, "has_distance": sizes == sizes.max()}


def _errors(hits: Any, fold_hits: np.ndarray, counts: Any) -> np.ndarray:
    """Over the generated images, and over the real ones that taught the classifier, by the jackknife of its folds."""
    return np.sqrt(share_errors(hits, counts) ** 2 + (len(fold_hits) - 1) * (fold_hits / counts).var(0))
