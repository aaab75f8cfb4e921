"""One split's real images, and the image-space scores of whatever is compared with them."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from fairswae.cache import Arrays, Entry
from fairswae.data.balancing import class_members
from fairswae.data.images.base import ImageData
from fairswae.data.images.chunks import Images, real_images
from fairswae.digests import digest
from fairswae.errors import require
from fairswae.evaluation.spaces import Space
from fairswae.metrics.bootstrap import REPLICATES, Array, interval, mean_gaps, mean_shifts
from fairswae.metrics.fairness import f_and_w
from fairswae.progress import progress

DEFAULT_SAMPLES = 10_000
# The default shrinks to what the reference can match, but not below this.
MIN_DEFAULT_SAMPLES = 1_000


class Measured(NamedTuple):
    """Scores as in metrics.json, and the bootstrap replicates of some of them."""

    scores: dict[str, Any]
    replicates: dict[str, Array]


class Protocol:
    """Which real images a model is compared with, and how many it generates.

    Args:
        samples: The number of generated images, which also caps the real ones. None chooses it.
    """

    def __init__(self, data: ImageData, split: str, space: Space, samples: int | None, seed: int) -> None:
        self.space, self.seed = space, seed
        scored, train, names = data.splits[split], data.splits["train"], data.class_names
        sizes = scored.labels.bincount(minlength=len(names))
        present = sizes >= 2
        require(present.sum() >= 2, f"the {split} split needs two classes with two images each to be scored")
        self.names = [name for name, kept in zip(names, present, strict=True) if kept]
        self.left_out = [name for name, kept in zip(names, present, strict=True) if not kept]

        sizes, cap = sizes[present], min(samples or DEFAULT_SAMPLES, space.max_real)
        whole = sizes.max() <= space.size_tolerance * sizes.min() and sizes.sum() <= cap
        per_class = int(sizes.max()) if whole else min(int(sizes.min()), max(cap // len(sizes), 2))
        self.real = real_images(scored, per_class, min_class=2)
        self.counts = sizes.clamp_max(per_class).tolist()
        #: The smallest class, if the others are cut to its size.
        self.limited_by = self.names[int(sizes.argmin())] if sizes.min() == per_class < sizes.max() else None

        rarest = int(train.labels.bincount(minlength=len(names)).min())
        self.samples = samples or min(max(rarest * len(names) or self.real.size, MIN_DEFAULT_SAMPLES), DEFAULT_SAMPLES)
        balanced = real_images(train, rarest)
        count = min(self.samples, balanced.size)
        self.reference_images = Images(count, balanced.take, _labels(balanced)[:count], real=True)
        space.check(max(self.samples, self.real.size), data.image_shape)
        self.facts: dict[str, Any] = space.prepare() | {
            "data": type(data).__name__,
            "split": split,
            "data_digest": data.digest(split),
            "image_classes": self.names,
            "image_counts": self.counts,
            "samples": self.samples,
            "score_seed": seed,
            "bootstrap_replicates": REPLICATES,
        }

    @cached_property
    def reference(self) -> Measured:
        """What real training images score, with the classes in equal shares. Empty if the data has none."""
        return self.measure(self.reference_images, "Reference") if self.reference_images.size else Measured({}, {})

    def score(self, images: Images, label: str) -> Measured:
        """Measure generated images, and set them against the reference."""
        scores, replicates = self.measure(images, label)
        scores |= dict.fromkeys(["behind_reference", "furthest_behind", "furthest_behind_share", "reference"])
        if reference := self.reference.scores:
            behind = np.subtract(scores["image_distances"], reference["image_distances"])
            worst = int(behind.argmax())
            worsts = (replicates["image_distances"] - self.reference.replicates["image_distances"]).argmax(1)
            scores |= {
                "behind_reference": behind.tolist(),
                "furthest_behind": self.names[worst],
                "furthest_behind_share": float(np.mean(worsts == worst)),
                "reference": reference,
            }
        return Measured(self.facts | scores, replicates)

    def measure(self, images: Images, label: str) -> Measured:
        """The distances from some images to each class and to all, cached by the content of both sides."""
        content = images.key or digest(images.chunks()), images.size, images.labels is None or digest([images.labels])
        entry = Entry("distances", self.facts["features_digest"], self._real_digest, content, self.seed, REPLICATES)
        if (arrays := entry.read()) is None:
            arrays = self._solve(images, label)
            entry.write(arrays)
        values, resampled = arrays["values"], arrays["values"] + arrays["shifts"]
        f, w = f_and_w(values[1:])
        scores: dict[str, Any] = {"w2_image": float(values[0]), "f_images": f, "w_images": w}
        replicates = {
            "w2_image": resampled[:, 0],
            "f_images": mean_gaps(resampled[:, 1:]),
            "w_images": resampled[:, 1:].mean(1),
        }
        scores |= {f"{name}_interval": interval(scores[name], replicates[name]) for name in replicates}
        scores |= {"image_distances": values[1:].tolist(), "samples": images.size}
        kernel = arrays["kernel"].tolist() or None
        f_kernel, w_kernel = f_and_w(kernel) if kernel else (None, None)
        scores |= {"kid_distances": kernel, "f_kid": f_kernel, "w_kid": w_kernel}
        return Measured(scores, replicates | {"image_distances": resampled[:, 1:]})

    @cached_property
    def _real_digest(self) -> tuple[str, str]:
        return digest(self.real.chunks()), digest([_labels(self.real)])

    @cached_property
    def _classes(self) -> list[Tensor]:
        points = self.space.embed(self.real, "Real features")
        return [points[rows] for rows in class_members(_labels(self.real)) if len(rows)]

    def _solve(self, images: Images, label: str) -> Arrays:
        classes, points = self._classes, self.space.embed(images, f"{label}: features")
        jobs = self.space.distances(points, classes)
        whole, *parts = progress(jobs, f"{label}: distances", total=len(classes) + 1, leave=False)
        potentials = np.stack([distance.generated for distance in (whole, *parts)], axis=1)
        if images.real:  # their shares of the classes are fixed, not drawn
            for rows in class_members(_labels(images)):
                potentials[rows.numpy()] -= potentials[rows.numpy()].sum(0) / max(len(rows), 1)
        shifts = mean_shifts(potentials, self.seed, "reference" if images.real else "generated")
        shares = np.split(whole.real, np.cumsum(self.counts)[:-1])
        for index, (part, share) in enumerate(zip(parts, shares, strict=True)):
            moved = mean_shifts(np.stack([share, part.real], axis=1), self.seed, "real", index)
            shifts[:, 0] += moved[:, 0] / len(parts)
            shifts[:, index + 1] += moved[:, 1]
        return {
            "values": np.array([distance.value for distance in (whole, *parts)]),
            "shifts": shifts,
            "kernel": np.array(self.space.kernel_distances(points, classes)),
        }


def _labels(images: Images) -> Tensor:
    return torch.as_tensor(images.labels)
