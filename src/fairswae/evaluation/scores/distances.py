"""The distances from generated images to each real class and to all, with their F and W."""

from typing import Any, ClassVar

import numpy as np

from fairswae._support.cache import Arrays
from fairswae._support.progress import progress
from fairswae.data.balancing import class_members
from fairswae.evaluation.real.spaces import Space
from fairswae.evaluation.scores.family import Measured, ScoredImages, ScoreFamily, listed
from fairswae.metrics.bootstrap import REPLICATES, gaps_interval, interval, mean_gaps, mean_shifts
from fairswae.reports.scores import Score


class Distances(ScoreFamily):
    """Exact W₂² between pixels, or Fréchet and kernel distances between features."""

    table = "images"
    caption = "Distances to the real images. Lower is better, and F is the unfairness."
    scores: ClassVar = {
        "f_images": Score("F: mean gap between two classes' distances", "F images", latex=r"$F_\mathrm{images}$"),
        "w_images": Score("W: mean distance to a class", "W images", latex=r"$W_\mathrm{images}$"),
        "w2_image": Score("the distance to all real images", "Pooled distance", latex=r"$W^2_{2,\mathrm{image}}$"),
        "f_kid": Score("F of the kernel distances", "F kernel", latex=r"$F_\mathrm{KID}$"),
        "w_kid": Score("W of the kernel distances", "W kernel", latex=r"$W_\mathrm{KID}$"),
    }

    def __init__(self, space: Space, seed: int, pooled: ScoredImages) -> None:
        self.space = space
        self.seed = seed
        self.pooled = pooled

    def cache_key(self, generated: ScoredImages) -> object:
        return ()

    def compute(self, generated: ScoredImages, real: ScoredImages) -> Arrays:
        """The first value is of all classes together. A class with fewer images than the others gets NaN."""
        pooled = [self.pooled.features[rows] for rows in class_members(self.pooled.labels)]
        members, sizes = class_members(real.labels), real.labels.bincount().numpy()
        full = np.flatnonzero(sizes == sizes.max())
        classes = [real.features[members[label]] for label in full]
        jobs = self.space.distances(generated.features, pooled, classes)
        columns = np.concatenate([[0], full + 1])
        values, shifts = np.full(len(sizes) + 1, np.nan), np.full((REPLICATES, len(sizes) + 1), np.nan)
        potentials = np.empty((generated.images.size, len(columns)))
        # Each result is used up at once. Kept among the next ones' large arrays, they would fragment the heap.
        solved = progress(jobs, f"{generated.label}: distances", total=len(columns), leave=False)
        for place, distance in enumerate(solved):
            column = int(columns[place])
            values[column] = distance.value
            potentials[:, place] = distance.generated
            if column:
                shifts[:, column] = self._shifts(distance.real, column - 1)
            else:
                shares = np.split(distance.real, np.cumsum(list(map(len, pooled)))[:-1])
                shifts[:, 0] = sum(self._shifts(share, label) for label, share in enumerate(shares)) / len(sizes)

        if generated.images.real:  # their shares of the classes are fixed, not drawn
            for rows in class_members(generated.labels):
                potentials[rows.numpy()] -= potentials[rows.numpy()].sum(0) / max(len(rows), 1)
        shifts[:, columns] += mean_shifts(potentials, self.seed, generated.side)
        kernel = np.full(len(sizes), np.nan)
        kernel[full] = self.space.kernel_distances(generated.features, classes) or np.nan
        return {"values": values, "shifts": shifts, "kernel": kernel}

    def measured(self, arrays: Arrays, generated: ScoredImages) -> Measured:
        values, resampled = arrays["values"], arrays["values"] + arrays["shifts"]
        full = np.flatnonzero(~np.isnan(values))[1:]
        scores: dict[str, Any] = dict.fromkeys([*self.scores, "f_images_interval", "kid_distances"])
        scores |= {"w2_image": float(values[0]), "w_images": float(values[full].mean())}
        replicates = {"w2_image": resampled[:, 0], "w_images": resampled[:, full].mean(1)}
        scores |= {f"{name}_interval": interval(scores[name], replicates[name]) for name in replicates}
        if len(full) > 1:
            scores["f_images"], replicates["f_images"] = float(mean_gaps(values[full])), mean_gaps(resampled[:, full])
            scores["f_images_interval"] = gaps_interval(values[full], resampled[:, full])
        bounds = np.array(list(map(interval, values[1:], resampled[:, 1:].T)))
        scores |= {"image_distances": listed(values[1:]), "image_distances_intervals": listed(bounds)}
        if not np.isnan(kernel := arrays["kernel"][full - 1]).any():
            scores |= {"kid_distances": listed(arrays["kernel"]), "w_kid": float(kernel.mean())}
            scores["f_kid"] = float(mean_gaps(kernel)) if len(full) > 1 else None
        scores["samples"] = generated.images.size
        return Measured(scores, replicates | {"image_distances": resampled[:, 1:]}, {})

    def _shifts(self, potentials: np.ndarray, label: int) -> np.ndarray:
        return mean_shifts(potentials, self.seed, "real", label)
