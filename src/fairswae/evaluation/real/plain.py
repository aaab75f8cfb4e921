"""Real data that no DataModule reads: pictures that have no classes, and features that were computed elsewhere."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from fairswae._support.errors import require
from fairswae.data.images.base import ImageData
from fairswae.data.images.decoding import Shape
from fairswae.data.sets import RowSet, Subset
from fairswae.evaluation.candidates.features import FeatureRows
from fairswae.evaluation.candidates.image_sets import StoredImages
from fairswae.evaluation.candidates.picture_files import ImageFiles, is_label_table
from fairswae.evaluation.real.data import GivenImages, StoredData
from fairswae.formats.images.class_folders import class_order
from fairswae.formats.images.reading import file_names, is_image_name

#: The one class of a set that has none.
EVERYTHING = "all"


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
        fixed_shape: The only shape at which it can be read, if it cannot be resized.
    """

    def __init__(self, images: StoredImages, groups: Sequence[str] | None, fixed_shape: Shape | None = None) -> None:
        super().__init__(None)
        self.place = images.source
        self._images = images
        self._groups = groups or [EVERYTHING] * images.size
        self._fixed_shape = fixed_shape
        self._read: dict[Shape, ImageData] = {}

    def free_shape(self) -> Shape | None:
        return self._images.shape

    def get(self, stored: Any, shape: Shape | None) -> ImageData:
        shape = self._fixed_shape or shape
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


def folder_without_classes(real: Any) -> PlainReal | None:
    """What `real` stands for if it is a folder of pictures, with neither pictures in subfolders nor a table."""
    if not isinstance(real, str | os.PathLike) or not os.fspath(real) or not Path(real).expanduser().is_dir():
        return None
    folder, names = Path(real).expanduser().absolute(), []
    for name in file_names(folder):
        if is_label_table(name) or ("/" in name and is_image_name(name)):
            return None
        if is_image_name(name):
            names.append(name)
    return PlainReal(ImageFiles(os.fspath(real), folder, names, {}), None) if names else None
