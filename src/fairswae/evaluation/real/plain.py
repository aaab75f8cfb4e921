"""Real data that no DataModule reads: tensors, pictures that have no classes, and precomputed features."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from fairswae._support.errors import require
from fairswae.config.specs import build
from fairswae.data.grouped import check_classes
from fairswae.data.images.base import ImageData
from fairswae.data.images.decoding import Shape
from fairswae.data.images.folder import ImageFolder
from fairswae.data.sets import RowSet, Subset
from fairswae.evaluation.candidates.features import FeatureRows
from fairswae.evaluation.candidates.image_sets import Batches, MemoryBatch, StoredImages
from fairswae.evaluation.candidates.picture_files import ImageFiles, is_label_table
from fairswae.evaluation.real.data import GivenImages, StoredData
from fairswae.formats.images.class_folders import class_order
from fairswae.formats.images.reading import file_names, is_image_name

#: The one class of a set that has none.
EVERYTHING = "all"
_SOURCES_OF_CLASSES = ("csv", "name_pattern", "group_column")


class _Rows(RowSet):
    def __init__(self, images: StoredImages, shape: Shape, labels: Tensor) -> None:
        self.images = images
        self.shape = shape
        self.labels = labels

    def take(self, indices: Tensor, seeds: Tensor) -> Tensor:
        return self.images.read(indices.numpy(), self.shape)


class PlainReal(StoredData):
    """A set that is used whole.

    Args:
        images: Its rows.
        groups: Each row's class, if they have any.
        shape: The (C, H, W) at which it is always read. By default it is resized to suit the candidates.
    """

    def __init__(self, images: StoredImages, groups: Sequence[str] | None, shape: Shape | None = None) -> None:
        super().__init__(None)
        self.place = images.source
        self._images = images
        self._groups = groups or [EVERYTHING] * images.size
        self._shape = shape
        self._read: dict[Shape, ImageData] = {}

    def free_shape(self) -> Shape | None:
        return None if self._shape else self._images.shape

    def get(self, stored: Any, shape: Shape | None) -> ImageData:
        shape = self._shape or shape
        assert shape
        if shape not in self._read:
            names = class_order(self._groups)
            numbers = {name: label for label, name in enumerate(names)}
            rows = _Rows(self._images, shape, torch.tensor([numbers[name] for name in self._groups]))
            none = Subset(rows, torch.arange(0))
            self._read[shape] = GivenImages(names, shape, {"train": none, "val": none, "test": rows})
        return self._read[shape]


def real_features(real: Any) -> PlainReal:
    """What `real` stands for where the features are precomputed."""
    require(real is not None, "precomputed features need those of real images: add --real FILE.npz")
    rows = FeatureRows(os.fspath(real) if isinstance(real, str | os.PathLike) else "the real features", real)
    return PlainReal(rows, rows.names, (1, 1, rows.width))


def real_tensors(real: tuple[Any, Any] | Mapping[str, Any]) -> PlainReal:
    """What `real` stands for if it is (images, labels), or each class's images under its name."""
    place = "the real images"
    if isinstance(real, Mapping):
        parts = [MemoryBatch(images, f"the real class {name!r}") for name, images in real.items()]
        groups = [str(name) for name, part in zip(real, parts, strict=True) for _ in range(len(part))]
    else:
        is_pair = isinstance(real, tuple | list) and len(real) == 2
        require(is_pair, "real must be a path, a DataModule, (images, labels), or {class name: images}")
        parts = [MemoryBatch(real[0], place)]
        groups = _class_names(real[1], len(parts[0]))
    check_classes(class_order(groups), "the real data")
    return PlainReal(Batches(place, parts), groups)


def _class_names(labels: Any, count: int) -> list[str]:
    labels = np.asarray(labels.cpu() if isinstance(labels, Tensor) else labels)
    require(labels.shape == (count,), f"{count:,} real images need as many labels, got shape {labels.shape}")
    if labels.dtype.kind == "f":
        require((labels % 1 == 0).all(), "the real images' labels must be whole numbers or names")
        labels = labels.astype(np.int64)
    return list(map(str, labels.tolist()))


def folder_without_classes(real: str | os.PathLike[str], settings: dict[str, Any]) -> PlainReal | None:
    """What `real` stands for if it is a folder of pictures that nothing sorts into classes.

    Args:
        real: A path, which gives None if it has pictures in subfolders, or a table.
        settings: Of `ImageFolder`. They may tell where the classes come from, or set the images' shape.
    """
    folder = Path(real).expanduser().absolute()
    if not os.fspath(real) or not folder.is_dir() or any(settings.get(key) for key in _SOURCES_OF_CLASSES):
        return None
    names = []
    for name in file_names(folder):
        if is_label_table(name) or ("/" in name and is_image_name(name)):
            return None
        if is_image_name(name):
            names.append(name)
    if not names:
        return None
    images = ImageFiles(os.fspath(real), folder, names, {})
    parsed = build({"class_path": "fairswae.data.ImageFolder", "init_args": settings}, ImageFolder)
    channels, size = parsed.channels, parsed.image_size
    if size is None and channels is None:
        return PlainReal(images, None)
    assert images.shape
    return PlainReal(images, None, (channels or images.shape[0], *(size or images.shape[1:])))
