"""One split's real images, and the image-space scores of whatever is compared with them."""

from collections.abc import Sequence
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import torch

from fairswae._support.cache import Entry
from fairswae._support.digests import digest
from fairswae._support.errors import require
from fairswae.data.balancing import at_most
from fairswae.data.group_sizes import named_sizes, scorable
from fairswae.data.images.base import ImageData
from fairswae.data.images.chunks import Images, real_images
from fairswae.data.sets import RowSet
from fairswae.evaluation.real.spaces import Space
from fairswae.evaluation.scores.copies import CopyCheck
from fairswae.evaluation.scores.distances import Distances
from fairswae.evaluation.scores.family import Measured, ScoredImages, ScoreFamily, listed
from fairswae.evaluation.scores.labels import LabelScores
from fairswae.evaluation.scores.samples import SampleScores
from fairswae.metrics.bootstrap import REPLICATES
from fairswae.metrics.coverage import NEIGHBOURS

DEFAULT_SAMPLES = 10_000
# The default shrinks to what the reference can match, but not below this.
MIN_DEFAULT_SAMPLES = 1_000
#: The starts of the keys of the scores that would only repeat the pooled ones where there are no classes.
BY_CLASS = ("w_images", "image_distances", "kid_distances", "class_coverage", "worst_coverage")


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
        where = place if place and not len(train) else f"the {split} split of {place or type(data).__name__}"
        require(len(scored), f"{place or type(data).__name__} has no {split} split")
        named = named_sizes(dict(zip(names, sizes.tolist(), strict=True)))
        #: Without them, only the scores of all images together are given.
        self.has_classes = len(names) > 1
        enough = (sizes >= 2).sum() >= 2 or not self.has_classes
        require(enough, f"{where} needs two classes with enough images to be scored, but has {named}")
        present = sizes > 0
        #: All of the data's classes, and those that have an image to score against.
        self.all_names = names
        self.names = list(compress(names, present))
        sizes = sizes[present]
        self.available = int(sizes.sum())
        require(
            not place or self.available > NEIGHBOURS,
            f"{where} has only {self.available} images, too few for each to have {NEIGHBOURS} neighbours",
        )

        # Classes are compared at one size. A rare one does not cut the others down, and gets no distance instead.
        usual, cap = sizes[torch.tensor(scorable(sizes.tolist()))], min(samples or DEFAULT_SAMPLES, space.max_real)
        room = min(cap, space.max_real - int(sizes.sum() - usual.sum()))
        per_class = min(int(usual.min()), max(room // len(usual), cap // len(sizes), 2))
        whole = usual.max() <= space.size_tolerance * usual.min() and sizes.sum() <= cap
        self.real = _renumbered(real_images(scored, per_class), present)
        self.pooled = _renumbered(real_images(scored, int(sizes.max())), present) if whole else self.real
        self.labels = torch.as_tensor(self.real.labels)
        self.counts = sizes.clamp_max(per_class).tolist()
        self.left_out = {name: size for name, size in zip(self.names, self.counts, strict=True) if size < per_class}
        #: The smallest class with a distance, if the others are cut to its size.
        self.limited_by = (
            self.names[sizes.tolist().index(per_class)] if usual.min() == per_class < usual.max() else None
        )

        trained = train.labels.bincount(minlength=len(names))[present]
        least = 0 if split == "train" else int(trained.min())
        balanced = _renumbered(real_images(train, least, present.tolist()), present)
        self.asked_samples = samples
        self.wanted_samples = samples or min(max(balanced.size or self.real.size, MIN_DEFAULT_SAMPLES), DEFAULT_SAMPLES)
        self.samples = min(self.wanted_samples, limit or self.wanted_samples)
        count = min(self.samples, balanced.size)
        self.reference_images = Images(count, balanced.take, torch.as_tensor(balanced.labels)[:count], real=True)
        space.check(max(self.samples, self.pooled.size), data.image_shape)
        self._real_key: tuple[object, ...] = data.digest(split), per_class, self.pooled.size
        self.copy_check = CopyCheck(data, split, self.real, self._real_key, space.sees_images)
        self._real = ScoredImages(self.real, space.embed, "Real")
        taught = torch.tensor(self.counts)
        if split != "train" and (lessons := _lessons(train, per_class - taught, present)):
            self._real.lessons = lessons
            self._real_key += (digest(lessons.chunks()),)
            taught += torch.as_tensor(lessons.labels).bincount(minlength=len(taught))
        pooled = self._real if self.pooled.size == self.real.size else ScoredImages(self.pooled, space.embed, "Real")
        shipped = [Distances(space, seed, pooled), SampleScores(seed), self.copy_check, LabelScores(space, self.names)]
        self.families = [*shipped, *families]
        natural = (trained if len(train) else sizes).double()
        self.facts: dict[str, Any] = space.prepare() | {
            "data": type(data).__name__,
            "real": place,
            "split": split,
            "used_whole": not len(train),
            "data_digest": data.digest(split),
            "image_shape": list(self.shape),
            "has_classes": self.has_classes,
            "image_classes": self.names,
            "image_counts": self.counts,
            "classifier_counts": taught.tolist(),
            "left_out_image_classes": list(self.left_out),
            "pooled_images": self.pooled.size,
            "missing": {
                name: _why_missing(size, per_class, int(taught[self.names.index(name)]))
                for name, size in self.left_out.items()
            }
            | {name: f"the {split} split has no image of it" for name in names if name not in self.names},
            "real_shares": (natural / natural.sum()).tolist(),
            "samples": self.samples,
            "score_seed": seed,
            "bootstrap_replicates": REPLICATES,
        }
        self.facts["protocol"] = _in_words(self.facts, space.sees_images)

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
            behind = np.subtract(*(np.array(side["image_distances"], float) for side in (scores, reference)))
            worst = int(np.nanargmax(behind))
            worsts = np.nanargmax(replicates["image_distances"] - self.reference.replicates["image_distances"], 1)
            scores |= {
                "behind_reference": listed(behind),
                "furthest_behind": self.names[worst],
                "furthest_behind_share": float(np.mean(worsts == worst)),
                "reference": reference,
            }
        if scores["expected"] and scores["copy_check"]:
            scores["expected"] |= {"copied_share": scores["copy_check"]["real_copied_share"], "train_distance": 1.0}
        if not self.has_classes:
            scores |= dict.fromkeys(key for key in scores if key.startswith(BY_CLASS))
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


def _renumbered(images: Images, present: torch.Tensor) -> Images:
    """With labels that count only the classes that are present."""
    return images._replace(labels=(present.cumsum(0) - 1)[torch.as_tensor(images.labels)])


def _lessons(train: RowSet, lacking: torch.Tensor, present: torch.Tensor) -> Images | None:
    """Training images that make up for those that each present class lacks. A classifier needs none held out."""
    if not len(train) or not lacking.any():
        return None
    counts = torch.zeros(len(present), dtype=torch.long).masked_scatter(present, lacking)
    chosen = at_most(train.labels, counts.tolist(), "lessons")
    images = Images(len(chosen), lambda rows: train.take(chosen[rows], chosen[rows]), train.labels[chosen], real=True)
    return _renumbered(images, present)


def _why_missing(size: int, per_class: int, taught: int) -> str:
    lacks = ["distance", "coverage", "share or agreement"][: 1 + (size <= NEIGHBOURS) + (taught < 2)]
    text = (
        f"it has {size:,} real image{'s' * (size > 1)} beside {per_class:,} of other classes, so no {', '.join(lacks)}"
    )
    return text + f". The classifier also learns from {taught - size:,} of its training images" * (taught > size)


def _in_words(facts: dict[str, Any], sees_images: bool) -> str:
    counts, (_, height, width) = facts["image_counts"], facts["image_shape"]
    space = "" if facts["features"] == "pixels" else f" on {facts['features']} features"
    each = f"{min(counts):,}" + (f" to {max(counts):,}" if max(counts) > min(counts) else "")
    split = "" if facts["used_whole"] else f" of the {facts['split']} split"
    classes = f" ({each} for each of {len(counts):,} classes)" * facts["has_classes"]
    size = f", at {height} by {width} pixels" * sees_images
    return (
        f"{facts['distance_caption']}{space}, from {facts['samples']:,} generated images to {facts['pooled_images']:,} "
        f"real ones{split}{classes}{size}"
    )
