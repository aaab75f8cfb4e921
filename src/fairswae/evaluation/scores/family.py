"""What a family of scores is: what it is given, and what it gives."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pkgutil import resolve_name
from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor

from fairswae._support.cache import Arrays
from fairswae._support.errors import InputError, require
from fairswae.data.images.chunks import Images
from fairswae.data.sets import unit_range
from fairswae.metrics.bootstrap import Array, Z
from fairswae.metrics.copying import thumbnails
from fairswae.metrics.extractors.base import own_code
from fairswae.metrics.shares import MAX_CLASSES, LinearClassifier
from fairswae.reports.scores import Score, Table


class Measured(NamedTuple):
    """Scores as in metrics.json, the bootstrap replicates of some, and what the pictures need of single images."""

    scores: dict[str, Any]
    replicates: dict[str, Array]
    details: dict[str, np.ndarray]

    def joined(self, other: "Measured") -> "Measured":
        return Measured(self.scores | other.scores, self.replicates | other.replicates, self.details | other.details)


class ScoredImages:
    """Generated or real images as a family sees them. Each view is worked out when it is first asked for."""

    def __init__(self, images: Images, embed: Callable[[Images, str], Tensor], label: str) -> None:
        self.images = images
        #: What progress bars call them, and the key under which they are resampled.
        self.label = label
        self.side = "reference" if images.real else "generated"
        self._embed = embed
        self._small: list[Tensor] = []
        #: Further real images, of rare classes, from which only the `reader` learns.
        self.lessons: Images | None = None

    @property
    def labels(self) -> Tensor:
        """(N,) class indices. Generated images have them if their classes were asked for, with −1 if unknown."""
        return torch.as_tensor(self.images.labels)

    @cached_property
    def pixels(self) -> Tensor:
        """(N, C, H, W) floats in [0, 1], all in memory at once."""
        return torch.cat([unit_range(chunk) for chunk in self.images.chunks()])

    @cached_property
    def features(self) -> Tensor:
        """(N, f), in the space that `features` chose."""

        def take(rows: Tensor) -> Tensor:  # one pass over the images gives both features and thumbnails
            self._small.append(thumbnails(chunk := self.images.take(rows)))
            return chunk

        return self._embed(
            self.images if self.images.real else self.images._replace(take=take), f"{self.label}: features"
        )

    @cached_property
    def reader(self) -> LinearClassifier | None:
        """A classifier that is fitted to these images, unless they have one class or too many."""
        if not 0 < self.labels.max() < MAX_CLASSES:
            return None
        if self.lessons is None:
            return LinearClassifier(self.features, self.labels)
        features = torch.cat([self.features, self._embed(self.lessons, "Rare classes: features")])
        return LinearClassifier(features, torch.cat([self.labels, torch.as_tensor(self.lessons.labels)]))

    @property
    def thumbnails(self) -> Tensor:
        whole = sum(map(len, self._small)) == self.images.size
        return torch.cat(self._small if whole else list(map(thumbnails, self.images.chunks())))


class ScoreFamily:
    """Base of the scores of images. A subclass describes its `scores`, and defines `compute`."""

    #: By their keys in metrics.json.
    scores: ClassVar[Mapping[str, Score]] = {}
    #: Families with the same name share a table in the report. By default each has its own, captioned by its meanings.
    table = caption = ""

    def compute(self, generated: ScoredImages, real: ScoredImages) -> Arrays:
        """A number for each score. Real training images are scored too, in the place of `generated`."""
        raise NotImplementedError

    def measured(self, arrays: Arrays, generated: ScoredImages) -> Measured:
        """The scores in what `compute` gave, which may come from the cache."""
        wrong = [key for key in self.scores if np.size(arrays.get(key, ())) != 1]
        require(not wrong, f"{type(self).__name__}.compute must give one number for {', '.join(wrong)}")
        values = {key: float(arrays[key].item()) for key in self.scores}
        return Measured({key: value if math.isfinite(value) else None for key, value in values.items()}, {}, {})

    def cache_key(self, generated: ScoredImages) -> object:
        """All that the result depends on beside the images and the features. By default its code and its attributes."""
        return own_code(type(self).__mro__), sorted(vars(self).items())


def listed(values: Array) -> list[Any]:
    """As JSON takes them: NaN, or a row of NaN, becomes None."""
    return [None if np.isnan(own).all() else own.tolist() for own in values]


def with_errors(name: str, values: Array, errors: Array) -> dict[str, Any]:
    """Each class's share of something, with its standard error and its interval."""
    bounds = (values[:, None] + Z * errors[:, None] * [-1, 1]).clip(0, 1)
    return {name: listed(values), f"{name}_errors": listed(errors + 0 * values), f"{name}_intervals": listed(bounds)}


def as_family(given: ScoreFamily | str) -> ScoreFamily:
    """A family, or the import path of its class."""
    try:
        family = resolve_name(given)() if isinstance(given, str) else given
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise InputError(f"cannot make the scores {given!r}: {error}") from error
    require(isinstance(family, ScoreFamily) and family.scores, f"{given!r} is no ScoreFamily that describes its scores")
    return family


def tables_of(families: Sequence[ScoreFamily], codes: Table) -> dict[str, Table]:
    """A report's tables. A score of a user's family always gets a column."""
    tables = {"samples": Table("", {}), "labels": Table("", {}), "images": Table("", {}), "codes": codes}
    for family in families:
        scores = {key: s if family.table else s._replace(title=s.title or key) for key, s in family.scores.items()}
        caption = family.caption or " ".join(f"{score.title}: {score.meaning}." for score in scores.values())
        known = tables.get(name := family.table or type(family).__name__, Table("", {}))
        tables[name] = Table(known.caption or caption, {**known.scores, **scores})
    return tables
