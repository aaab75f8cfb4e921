"""The check for copying: which real images are searched, and what held-out ones score."""

import os
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from fairswae._support.cache import Arrays, Entry, fingerprint
from fairswae.data.balancing import permutation
from fairswae.data.images.base import ImageData
from fairswae.data.images.chunks import Images
from fairswae.data.images.decoding import StreamedImages
from fairswae.data.sets import RowSet, Subset
from fairswae.evaluation.scores.family import Measured, ScoredImages, ScoreFamily
from fairswae.metrics.copying import (
    COMPARED,
    SHIFTS,
    TWIN_LEVELS,
    Nearness,
    copied_classes,
    copies_more,
    nearness,
    thumbnails,
)
from fairswae.reports.scores import Score

MAX_SEARCHED = 200_000
KEYS = ("copied_share", "train_distance", "copies", "copy_check")


class CopyCheck(ScoreFamily):
    """Searches the training split. Without one, it searches the scored split, leaving out each image in turn.

    Args:
        held_out: The real images of `split` that are scored.
        key: Stands for their content in the cache.
        are_pictures: If they are not, nothing is searched.
    """

    table = "samples"
    scores: ClassVar = {
        "copied_share": Score("near copies of a training image", "Copies", None, percent=True),
        "train_distance": Score(
            "to the nearest training image; held-out ones score 1", "Train distance", None, decimals=2
        ),
    }

    def __init__(self, data: ImageData, split: str, held_out: Images, key: object, are_pictures: bool) -> None:
        self._are_pictures = are_pictures
        self.split = "train" if len(data.splits["train"]) else split
        rows = data.splits[self.split]
        chosen = torch.arange(len(rows))
        if self.split != split:
            chosen = permutation(len(rows), "searched")[:MAX_SEARCHED].sort().values
        self.searched = Images(len(chosen), lambda places: rows.take(chosen[places], chosen[places]))
        self.total = len(rows)
        self._labels, self._names = rows.labels[chosen].numpy(), data.class_names
        self._held_out = held_out
        self._among = self.split == split
        self._content = _files_key(rows) or data.digest(self.split), self.searched.size, SHIFTS
        self.key = self._content, key, TWIN_LEVELS

    def cache_key(self, generated: ScoredImages) -> object:
        return generated.images.real or self.key

    def compute(self, generated: ScoredImages, real: ScoredImages) -> Arrays:
        if generated.images.real or self.searched.size <= COMPARED or not self._are_pictures:
            return {}
        found = nearness(generated.thumbnails, self._thumbnails)
        return {"nearness": np.stack(found), "held_out_nearness": self._baseline}

    def measured(self, arrays: Arrays, generated: ScoredImages) -> Measured:
        """The scores are None where there are too few real images to search."""
        if "nearness" not in arrays:
            return Measured(dict.fromkeys(() if generated.images.real else KEYS), {}, {})
        ours, theirs = Nearness(*arrays["nearness"]), Nearness(*arrays["held_out_nearness"])
        usual = float(np.median(theirs.distances))
        classes = [self._names[label] for label in copied_classes(ours, theirs, self._labels)]
        scores: dict[str, Any] = {
            "copied_share": float(ours.copies.mean()),
            "train_distance": float(np.median(ours.distances)) / usual if usual else None,
            "copies": copies_more(ours, theirs) or bool(classes),
            "copy_check": {
                "training_images": self.split == "train",
                "searched": self.searched.size,
                "real_copied_share": float(theirs.copies.mean()),
                "copied_classes": classes,
            },
        }
        copies = np.flatnonzero(ours.copies)
        return Measured(scores, {}, {"copies": copies, "originals": ours.nearest[copies].astype(np.int64)})

    @cached_property
    def _thumbnails(self) -> Tensor:
        entry = Entry("thumbnails", self._content)
        if (arrays := entry.read()) is None:
            arrays = {"thumbnails": _thumbnails(self.searched, "Reading the real images").numpy()}
            entry.write(arrays)
        return torch.from_numpy(arrays["thumbnails"])

    @cached_property
    def _baseline(self) -> np.ndarray:
        entry = Entry("nearness", self.key)
        if (arrays := entry.read()) is None:
            small = _thumbnails(self._held_out, "Reading the held-out images")
            arrays = {"nearness": np.stack(nearness(small, self._thumbnails, among=self._among))}
            entry.write(arrays)
        return arrays["nearness"]


def _thumbnails(images: Images, label: str) -> Tensor:
    return torch.cat([thumbnails(chunk) for chunk in images.watched(label)])


def _files_key(rows: RowSet) -> str:
    """Streamed images are known by their files, which is far quicker than decoding them to hash them."""
    indices = torch.arange(len(rows))
    while isinstance(rows, Subset):
        indices, rows = rows.indices[indices], rows.whole
    if not isinstance(rows, StreamedImages):
        return ""
    return f"{fingerprint(map(os.fsdecode, rows.paths[indices.numpy()]))}{rows.shape}"
