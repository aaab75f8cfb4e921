"""One split's real images, and the image-space scores of whatever is compared with them."""

from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from fairswae.cache import Arrays, Entry
from fairswae.data.balancing import class_members
from fairswae.data.group_sizes import named_sizes, scorable
from fairswae.data.images.base import ImageData
from fairswae.data.images.chunks import Images, real_images
from fairswae.digests import digest
from fairswae.errors import require
from fairswae.evaluation.copies import CopyCheck
from fairswae.evaluation.measured import Measured
from fairswae.evaluation.sample_scores import SampleScorer, sample_scores
from fairswae.evaluation.spaces import Space
from fairswae.metrics.bootstrap import REPLICATES, interval, mean_gaps, mean_shifts
from fairswae.metrics.copying import thumbnails
from fairswae.metrics.coverage import NEIGHBOURS
from fairswae.metrics.fairness import f_and_w
from fairswae.progress import progress

DEFAULT_SAMPLES = 10_000
# The default shrinks to what the reference can match, but not below this.
MIN_DEFAULT_SAMPLES = 1_000


class Protocol:
    """Which real images a candidate is compared with, and how many images it gives.

    Args:
        samples: The number of generated images, which also caps the real ones. None chooses it.
        limit: The most images that every candidate has.
        place: Where the real images are, if `--real` named them.
    """

    def __init__(
        self,
        data: ImageData,
        split: str,
        space: Space,
        samples: int | None,
        seed: int,
        limit: int | None = None,
        place: str | None = None,
    ) -> None:
        self.space, self.seed, self.shape = space, seed, data.image_shape
        scored, train, names = data.splits[split], data.splits["train"], data.class_names
        sizes = scored.labels.bincount(minlength=len(names))
        kept = scorable(sizes.tolist())
        by_name = dict(zip(names, sizes.tolist(), strict=True))
        self.names = [name for name, keep in zip(names, kept, strict=True) if keep]
        self.left_out = {name: by_name[name] for name, keep in zip(names, kept, strict=True) if not keep}
        where = place if place and not len(train) else f"the {split} split of {place or type(data).__name__}"
        require(len(scored), f"{place or type(data).__name__} has no {split} split")
        require(
            len(self.names) >= 2,
            f"{where} needs two classes with enough images to be scored, but has only {named_sizes(by_name)}",
        )

        present = torch.tensor(kept)
        sizes, cap = sizes[present], min(samples or DEFAULT_SAMPLES, space.max_real)
        self.available = int(sizes.sum())
        require(
            not place or self.available > NEIGHBOURS,
            f"{where} has only {self.available} images, too few for each to have {NEIGHBOURS} neighbours",
        )
        whole = sizes.max() <= space.size_tolerance * sizes.min() and sizes.sum() <= cap
        per_class = int(sizes.max()) if whole else min(int(sizes.min()), max(cap // len(sizes), 2))
        self.real = real_images(scored, per_class, kept)
        #: The real images' classes, as indices into `names`.
        self.labels = (present.cumsum(0) - 1)[_labels(self.real)]
        self.counts = sizes.clamp_max(per_class).tolist()
        #: The smallest class, if the others are cut to its size.
        self.limited_by = self.names[int(sizes.argmin())] if sizes.min() == per_class < sizes.max() else None

        trained = train.labels.bincount(minlength=len(names))[present]
        balanced = real_images(train, int(trained.min()), kept)
        self.asked_samples = samples
        self.wanted_samples = samples or min(max(balanced.size or self.real.size, MIN_DEFAULT_SAMPLES), DEFAULT_SAMPLES)
        self.samples = min(self.wanted_samples, limit or self.wanted_samples)
        count = min(self.samples, balanced.size)
        self.reference_images = Images(count, balanced.take, _labels(balanced)[:count], real=True)
        space.check(max(self.samples, self.real.size), data.image_shape)
        self._real_key = data.digest(split), kept, per_class
        self.copy_check = CopyCheck(data, split, self.real, self._real_key)
        natural = (trained if len(train) else sizes).double()
        self.facts: dict[str, Any] = space.prepare() | {
            "data": type(data).__name__,
            "real": place,
            "split": split,
            "used_whole": not len(train),
            "data_digest": data.digest(split),
            "image_shape": list(self.shape),
            "image_classes": self.names,
            "image_counts": self.counts,
            "left_out_image_classes": list(self.left_out),
            "real_shares": (natural / natural.sum()).tolist(),
            "samples": self.samples,
            "score_seed": seed,
            "bootstrap_replicates": REPLICATES,
        }

    @cached_property
    def reference(self) -> Measured:
        """What real training images score, with the classes in equal shares. Empty if the data has none."""
        if not self.reference_images.size:
            return Measured({}, {}, {})
        measured = self.measure(self.reference_images, "Reference")
        del measured.scores["expected"]
        return measured

    def score(self, images: Images, label: str) -> Measured:
        """Measure generated images, and set them against the reference."""
        scores, replicates, details = self.measure(images, label)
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
        if scores["expected"] and scores["copy_check"]:
            scores["expected"] |= {"copied_share": scores["copy_check"]["real_copied_share"], "train_distance": 1.0}
        return Measured(self.facts | scores, replicates, details)

    def measure(self, images: Images, label: str) -> Measured:
        """All scores of some images, cached by the content of both sides."""
        content = images.key or digest(images.chunks()), images.size, images.labels is None or digest([images.labels])
        real = self._real_key if images.real else self.copy_check.key
        entry = Entry("scores", self.facts["features_digest"], real, content, self.seed, REPLICATES)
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
        scores["image_distances_intervals"] = list(map(interval, values[1:], resampled[:, 1:].T))
        kernel = arrays["kernel"].tolist() or None
        f_kernel, w_kernel = f_and_w(kernel) if kernel else (None, None)
        scores |= {"kid_distances": kernel, "f_kid": f_kernel, "w_kid": w_kernel}
        measured = Measured(scores, replicates | {"image_distances": resampled[:, 1:]}, {}).joined(
            sample_scores(arrays)
        )
        return measured if images.real else measured.joined(self.copy_check.scores(arrays))

    @cached_property
    def _sample_scorer(self) -> SampleScorer:
        return SampleScorer(self.space.embed(self.real, "Real features"), self.labels, self.seed)

    def _solve(self, images: Images, label: str) -> Arrays:
        audit, small = self._sample_scorer, []

        def take(rows: Tensor) -> Tensor:  # one pass over the images gives both features and thumbnails
            small.append(thumbnails(chunk := images.take(rows)))
            return chunk

        points = self.space.embed(images._replace(take=take), f"{label}: features")
        arrays = self._distances(images, points, label) | audit.arrays(points, _side(images))
        return arrays if images.real else arrays | self.copy_check.arrays(torch.cat(small))

    def _distances(self, images: Images, points: Tensor, label: str) -> Arrays:
        classes = [self._sample_scorer.real[rows] for rows in class_members(self.labels)]
        jobs = self.space.distances(points, classes)
        whole, *parts = progress(jobs, f"{label}: distances", total=len(classes) + 1, leave=False)
        potentials = np.stack([distance.generated for distance in (whole, *parts)], axis=1)
        if images.real:  # their shares of the classes are fixed, not drawn
            for rows in class_members(_labels(images)):
                potentials[rows.numpy()] -= potentials[rows.numpy()].sum(0) / max(len(rows), 1)
        shifts = mean_shifts(potentials, self.seed, _side(images))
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


def _side(images: Images) -> str:
    return "reference" if images.real else "generated"


def _labels(images: Images) -> Tensor:
    return torch.as_tensor(images.labels)
