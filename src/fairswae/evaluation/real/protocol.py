"""One split's real images, and the image-space scores of whatever is compared with them."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import torch

from fairswae._support.cache import Entry
from fairswae._support.digests import digest
from fairswae._support.errors import require
from fairswae.data.group_sizes import named_sizes, scorable
from fairswae.data.images.base import ImageData
from fairswae.data.images.chunks import Images, real_images
from fairswae.evaluation.real.spaces import Space
from fairswae.evaluation.scores.copies import CopyCheck
from fairswae.evaluation.scores.distances import Distances
from fairswae.evaluation.scores.family import Measured, ScoredImages, ScoreFamily
from fairswae.evaluation.scores.samples import SampleScores
from fairswae.metrics.bootstrap import REPLICATES
from fairswae.metrics.coverage import NEIGHBOURS

DEFAULT_SAMPLES = 10_000
# The default shrinks to what the reference can match, but not below this.
MIN_DEFAULT_SAMPLES = 1_000


class Protocol:
    """Which real images a candidate is compared with, and how many images it gives.

    Args:
        samples: The number of generated images, which also caps the real ones. None chooses it.
        limit: The most images that every candidate has.
        place: Where the real images are, if `--real` named them.
        families: To score by, beside the shipped ones.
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
        families: Sequence[ScoreFamily] = (),
    ) -> None:
        self.space = space
        self.seed = seed
        self.shape = data.image_shape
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
        self.labels = (present.cumsum(0) - 1)[torch.as_tensor(self.real.labels)]
        self.counts = sizes.clamp_max(per_class).tolist()
        #: The smallest class, if the others are cut to its size.
        self.limited_by = self.names[int(sizes.argmin())] if sizes.min() == per_class < sizes.max() else None

        trained = train.labels.bincount(minlength=len(names))[present]
        balanced = real_images(train, int(trained.min()), kept)
        self.asked_samples = samples
        self.wanted_samples = samples or min(max(balanced.size or self.real.size, MIN_DEFAULT_SAMPLES), DEFAULT_SAMPLES)
        self.samples = min(self.wanted_samples, limit or self.wanted_samples)
        count = min(self.samples, balanced.size)
        self.reference_images = Images(count, balanced.take, torch.as_tensor(balanced.labels)[:count], real=True)
        space.check(max(self.samples, self.real.size), data.image_shape)
        self._real_key = data.digest(split), kept, per_class
        self.copy_check = CopyCheck(data, split, self.real, self._real_key)
        self.families = [Distances(space, seed), SampleScores(seed), self.copy_check, *families]
        self._real = ScoredImages(self.real._replace(labels=self.labels), space.embed, "Real")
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
        """All families' scores of some images. Each is cached by the content of both sides."""
        content = images.key or digest(images.chunks()), images.size, images.labels is None or digest([images.labels])
        shared = self.facts["features_digest"], self._real_key, content, self.seed, REPLICATES
        generated, measured = ScoredImages(images, self.space.embed, label), Measured({}, {}, {})
        for family in self.families:
            entry = Entry("scores", type(family).__qualname__, *family.scores, family.cache_key(generated), *shared)
            if (arrays := entry.read()) is None:
                arrays = {name: np.asarray(value) for name, value in family.compute(generated, self._real).items()}
                entry.write(arrays)
            measured = measured.joined(family.measured(arrays, generated))
        return measured
