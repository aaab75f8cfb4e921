"""The distances from generated images to each real class and to all, with their F and W."""

from typing import Any, ClassVar

import numpy as np

from fairswae._support.cache import Arrays
from fairswae._support.progress import progress
from fairswae.data.balancing import class_members
from fairswae.evaluation.real.spaces import Space
from fairswae.evaluation.scores.family import Measured, ScoredImages, ScoreFamily
from fairswae.metrics.bootstrap import interval, mean_gaps, mean_shifts
from fairswae.metrics.fairness import f_and_w
from fairswae.reports.scores import Score


class Distances(ScoreFamily):
    """Exact W₂² between pixels, or Fréchet and kernel distances between features."""

    table = "images"
    caption = "Distances to the real images. Lower is better, and F is the unfairness."
    scores: ClassVar = {
        "f_images": Score("F: mean gap between two classes' distances", "F images", latex=r"$F_\mathrm{images}$"),
        "w_images": Score("W: mean distance to a class", "W images", latex=r"$W_\mathrm{images}$"),
        "w2_image": Score("the distance to all classes together", "All images", latex=r"$W^2_{2,\mathrm{image}}$"),
        "f_kid": Score("F of the kernel distances"),
        "w_kid": Score("W of the kernel distances"),
    }

    def __init__(self, space: Space, seed: int) -> None:
        self.space = space
        self.seed = seed

    def cache_key(self, generated: ScoredImages) -> object:
        return ()

    def compute(self, generated: ScoredImages, real: ScoredImages) -> Arrays:
        classes = [real.features[rows] for rows in class_members(real.labels)]
        jobs = self.space.distances(generated.features, classes)
        whole, *parts = progress(jobs, f"{generated.label}: distances", total=len(classes) + 1, leave=False)
        potentials = np.stack([distance.generated for distance in (whole, *parts)], axis=1)
        if generated.images.real:  # their shares of the classes are fixed, not drawn
            for rows in class_members(generated.labels):
                potentials[rows.numpy()] -= potentials[rows.numpy()].sum(0) / max(len(rows), 1)
        shifts = mean_shifts(potentials, self.seed, generated.side)
        shares = np.split(whole.real, np.cumsum(list(map(len, classes)))[:-1])
        for index, (part, share) in enumerate(zip(parts, shares, strict=True)):
            moved = mean_shifts(np.stack([share, part.real], axis=1), self.seed, "real", index)
            shifts[:, 0] += moved[:, 0] / len(parts)
            shifts[:, index + 1] += moved[:, 1]
        return {
            "values": np.array([distance.value for distance in (whole, *parts)]),
            "shifts": shifts,
            "kernel": np.array(self.space.kernel_distances(generated.features, classes)),
        }

    def measured(self, arrays: Arrays, generated: ScoredImages) -> Measured:
        values, resampled = arrays["values"], arrays["values"] + arrays["shifts"]
        f, w = f_and_w(values[1:])
        scores: dict[str, Any] = {"w2_image": float(values[0]), "f_images": f, "w_images": w}
        replicates = {
            "w2_image": resampled[:, 0],
            "f_images": mean_gaps(resampled[:, 1:]),
            "w_images": resampled[:, 1:].mean(1),
        }
        scores |= {f"{name}_interval": interval(scores[name], replicates[name]) for name in replicates}
        scores |= {"image_distances": values[1:].tolist(), "samples": generated.images.size}
        scores["image_distances_intervals"] = list(map(interval, values[1:], resampled[:, 1:].T))
        kernel = arrays["kernel"].tolist() or None
        f_kernel, w_kernel = f_and_w(kernel) if kernel else (None, None)
        scores |= {"kid_distances": kernel, "f_kid": f_kernel, "w_kid": w_kernel}
        return Measured(scores, replicates | {"image_distances": resampled[:, 1:]}, {})
