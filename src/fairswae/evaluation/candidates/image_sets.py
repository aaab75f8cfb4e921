"""Candidates that are nothing but images: batches in files or in memory, or a function that draws some."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from fairswae._support.cache import fingerprint
from fairswae._support.errors import InputError, require
from fairswae._support.progress import progress
from fairswae._support.seeding import seeded
from fairswae.data.balancing import permutation
from fairswae.data.images.chunks import Images, fit_images
from fairswae.data.images.decoding import MAX_SIDE, Shape, common_shape
from fairswae.data.sets import unit_range
from fairswae.evaluation.candidates.base import Candidate
from fairswae.evaluation.candidates.labels import as_names
from fairswae.formats.images.batches import BatchFile, channels_first, image_axes
from fairswae.formats.images.class_folders import MAX_IMAGES
from fairswae.formats.images.reading import are_pictures, as_picture, fit_picture
from fairswae.metrics.coverage import NEIGHBOURS
from fairswae.metrics.extractors.base import check_range

VALUES_AT_ONCE = 2**22


class StoredImages(Candidate):
    """A fixed number of images, of which a random choice is scored. A subclass defines `read`."""

    size: int
    #: Stands for the content in the cache. Without it, the images are hashed.
    _key = ""
    _labels: np.ndarray | None = None

    def read(self, rows: np.ndarray, shape: Shape) -> Tensor:
        """These images, at this shape."""
        raise NotImplementedError

    def images(self, count: int, seed: int, shape: Shape) -> Images:
        # At random, since files are often sorted by class, and then in their order, which is quickest to read.
        chosen = permutation(self.size, seed, "chosen images")[:count].sort().values.numpy()
        key = self._key and f"{self._key} {shape}"
        labels = None if self._labels is None else torch.from_numpy(self._labels[chosen])
        read = self.reader(chosen, shape)
        return Images(len(chosen), lambda rows: read(rows.numpy()), labels, key)

    def reader(self, chosen: np.ndarray, shape: Shape) -> Callable[[np.ndarray], Tensor]:
        """Reads the chosen images by their places among them."""
        return lambda places: self.read(chosen[places], shape)

    def label(self, names: Sequence[str]) -> None:
        """Give each image the name of the class that was asked of it."""
        distinct, self._labels = np.unique(names, return_inverse=True)
        self.label_names = distinct.tolist()

    def _count(self, size: int) -> None:
        require(
            size > NEIGHBOURS,
            f"{self.source} has only {size} images, too few for each to have {NEIGHBOURS} neighbours. "
            f"It needs at least {NEIGHBOURS + 1}, and thousands for scores to trust",
        )
        self.size = size

    def _measure(self, shapes: np.ndarray) -> None:
        self.shape, self.mixed = common_shape(shapes, MAX_SIDE), bool((shapes[:, 1:] != shapes[0, 1:]).any())


class MemoryBatch:
    """A tensor or an array of images, read like a `BatchFile`."""

    def __init__(self, images: Any, name: str) -> None:
        images = _stacked(images) if are_pictures(images) else images
        require(
            isinstance(images, Tensor | np.ndarray),
            f"{name} must be a tensor, an array or a list of Pillow's images, not {type(images)}",
        )
        self.path, self._images = name, images
        self._axes = image_axes(tuple(images.shape), name, prefer_first=isinstance(images, Tensor))
        self.image_shape = self.read(np.arange(0)).shape[1:]

    def __len__(self) -> int:
        return len(self._images)

    def read(self, rows: np.ndarray) -> np.ndarray:
        found = self._images[rows]
        if isinstance(found, Tensor):
            found = (found.float() if found.is_floating_point() else found).detach().cpu().numpy()
        require(found.dtype.kind in "biuf", f"{self.path} holds values of type {found.dtype}, and not numbers")
        return channels_first(found, self._axes)

    def close(self) -> None:
        """There is no file."""


class Batches(StoredImages):
    """Batches one after another. They hold whole numbers from 0 to 255, or floats in [0, 1]."""

    def __init__(self, source: str, parts: Sequence[BatchFile | MemoryBatch], least: bool = True) -> None:
        super().__init__(source)
        sizes = [len(part) for part in parts]
        self.size = sum(sizes)
        require(self.size <= MAX_IMAGES, f"{source} is past the limit of {MAX_IMAGES:,} images")
        if least or not self.size:
            self._count(self.size)
        self._parts, self._starts, self._open = parts, np.cumsum([0, *sizes]), 0
        for part in parts:
            _check_values(part)
        shapes = np.array([(min(part.image_shape[0], 3), *part.image_shape[1:]) for part in parts])
        self._measure(shapes.repeat([-(-1000 * size // self.size) for size in sizes], axis=0))
        if all(isinstance(part, BatchFile) for part in parts):
            self._key = fingerprint(Path(part.path).absolute() for part in parts)

    def read(self, rows: np.ndarray, shape: Shape) -> Tensor:
        homes, found = self._starts.searchsorted(rows, side="right") - 1, []
        for home in np.unique(homes):
            if home != self._open:
                self.rest()
                self._open = home
            part, own = self._parts[home], rows[homes == home] - self._starts[home]
            for start in range(0, len(own), _step(part)):
                values = part.read(own[start : start + _step(part)])
                values = values.astype(np.uint8 if values.dtype.kind in "iu" else np.float32, order="C")
                found.append(
                    fit_images(torch.from_numpy(values.clip(0, 1) if values.dtype.kind == "f" else values), shape)
                )
        found = found if len({images.dtype for images in found}) == 1 else list(map(unit_range, found))
        return torch.cat(found)[homes.argsort(kind="stable").argsort()]

    def rest(self) -> None:
        self._parts[self._open].close()


class Function(Candidate):
    """It is called once, with the number of images, and returns a batch or yields several. A batch may have labels."""

    def __init__(self, source: str, draw: Callable[[int], Any]) -> None:
        super().__init__(source)
        self._draw = draw

    def images(self, count: int, seed: int, shape: Shape) -> Images:
        parts, names, drawn = [], [], 0
        with seeded(seed, "generated"), torch.no_grad():
            result = self._draw(count)
            several = isinstance(result, Iterable) and not isinstance(result, Tensor | np.ndarray | str | dict)
            for batch in result if several and not is_labelled(result) and not are_pictures(result) else [result]:
                if is_labelled(batch):
                    batch, labels = batch
                    names += as_names(labels, len(batch), self.source)
                part = Batches(self.source, [MemoryBatch(batch, f"what {self.source} drew")], least=False)
                parts.append(part.read(np.arange(min(part.size, count - drawn)), shape))
                self.shape, drawn = part.shape, drawn + len(parts[-1])
                if drawn == count:
                    break
        require(drawn == count, f"{self.source} was asked for {count:,} images but drew {drawn:,}. Lower `samples`")
        images = torch.cat(parts if len({part.dtype for part in parts}) == 1 else list(map(unit_range, parts)))
        distinct, labels = np.unique(names[:count], return_inverse=True)
        self.label_names = distinct.tolist()
        return Images(count, images.__getitem__, torch.from_numpy(labels) if len(labels) == count else None)


def is_labelled(source: Any) -> bool:
    """Whether something is a pair of images and their labels, and not two sets of images."""
    if not isinstance(source, tuple | list) or len(source) != 2 or are_pictures(source[1]):
        return False
    if not isinstance(source[0], Tensor | np.ndarray) and not are_pictures(source[0]):
        return False
    return isinstance(source[1], list | tuple) or getattr(source[1], "ndim", 0) in (1, 2)


def _stacked(images: Sequence[Image.Image]) -> Tensor:
    """At the size that most of them have, as a folder's files would be."""
    pictures = list(map(as_picture, images))
    grey = all(Image.getmodebase(image.mode) == "L" for image in images)
    shape = common_shape(np.array([(1 if grey else 3, *picture.pixels.shape[:2]) for picture in pictures]), MAX_SIDE)
    return torch.from_numpy(np.stack([fit_picture(picture, shape) for picture in pictures]))


def _step(batch: BatchFile | MemoryBatch) -> int:
    return max(VALUES_AT_ONCE // int(np.prod(batch.image_shape)), 1)


def _check_values(batch: BatchFile | MemoryBatch) -> None:
    """Refuse another scale, by all of the batch, since one chunk may happen to fit."""
    step, ends, kind = _step(batch), list[float](), "b"
    try:
        for start in progress(range(0, len(batch), step), "Checking images", leave=False):
            values = batch.read(np.arange(start, min(start + step, len(batch))))
            ends, kind = [*ends, float(values.min()), float(values.max())], values.dtype.kind
    finally:
        batch.close()
    if kind == "f":
        check_range(float(np.min(ends)), float(np.max(ends)), str(batch.path))
    elif kind != "b" and (min(ends) < 0 or max(ends) > 255 or max(ends) == 1):
        raise InputError(
            f"{batch.path} holds whole numbers from {min(ends):.0f} to {max(ends):.0f}, but these stand for levels "
            "from 0 to 255. Scale them to that, or save floats in [0, 1]"
        )
