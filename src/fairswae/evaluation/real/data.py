"""The real images that candidates are compared with: those of `--real`, of `--data`, or a checkpoint's own."""

import json
import os
from pathlib import Path
from typing import Any

import torch

from fairswae._support.errors import InputError, require
from fairswae.config.specs import Spec, build, unsaved_parts
from fairswae.data.grouped import renamed
from fairswae.data.images.base import ImageData
from fairswae.data.images.decoding import MAX_SIDE, Shape
from fairswae.data.images.folder import ImageFolder
from fairswae.data.sets import ImageSet, Subset
from fairswae.formats.images.batches import FEATURES_HINT, SUFFIXES
from fairswae.training.checkpoints.stored_settings import moved_hint

#: Real files whose decoded bytes are more than this stream.
MEMORY_GB = 0.25


class StoredData:
    """Each checkpoint's own data, as amended or replaced by `--data`. Its images have one shape."""

    #: What messages and titles call the data, if it is not known by its class.
    place: str | None = None

    def __init__(self, given: ImageData | Spec | None) -> None:
        self.given = given
        self._last: dict[str, ImageData] = {}
        #: What the first checkpoint's data calls classes, for files that have the same ones.
        self.names: dict[str, str] = {}

    @property
    def is_named(self) -> bool:
        """Whether the data is known without a checkpoint."""
        return isinstance(self.given, ImageData) or "class_path" in (self.given or {})

    def free_shape(self) -> Shape | None:
        """The images' own shape, if they can be read at any."""
        return None

    def get(self, stored: Spec | None, shape: Shape | None) -> ImageData:
        """The data, set up, for a candidate that was trained on `stored`."""
        if isinstance(self.given, ImageData):
            return _ready(self.given)
        spec = _merged(stored, self.given or {})
        key = json.dumps([spec, stored], sort_keys=True, default=str)
        if key not in self._last:
            data = build(spec, ImageData)
            if isinstance(data, ImageFolder):
                data.compare_with_training(stored)
            with moved_hint(spec):
                self._last = {key: _ready(data)}
        return self._last[key]


class RealFiles(StoredData):
    """A folder or a table, used whole unless it has a test split. `settings` are those of `ImageFolder`."""

    def __init__(self, path: str | Path, settings: dict[str, Any], split: str) -> None:
        super().__init__(None)
        self.place, path = os.fspath(path), Path(path).expanduser()
        require(self.place and path.exists(), f"there is no folder or table of real images at {self.place!r}")
        require(path.suffix.lower() not in SUFFIXES, f"--real takes a folder or a table of images{FEATURES_HINT}")
        where = "csv" if path.is_file() and "root" in settings else "root"
        require(where not in settings, f"--real already says where the images are: leave out --data.{where}")
        # Images that are set aside for validation would be missing from the search for copies.
        unsplit = {"val_fraction": 0} if split != "val" else {}
        self._arguments = {"held_out": True, "memory_gb": MEMORY_GB, **unsplit, **settings, where: str(path)}
        self._read: dict[Shape | None, ImageData] = {}

    def free_shape(self) -> Shape | None:
        data = self._folder({})
        if data.image_size is not None:
            return None
        channels, height, width = data.native_shape(MAX_SIDE)
        return data.channels or channels, height, width

    def get(self, stored: Spec | None, shape: Shape | None) -> ImageData:
        known = next((data for data in self._read.values() if data.image_shape == shape), self._read.get(shape))
        if known is None:
            known = self._folder({"channels": shape[0], "image_size": list(shape[1:])} if shape else {})
            self._read[shape] = _ready(known)
            if self.names and not known.rename and self.names.keys() <= set(map(str.casefold, known.class_names)):
                known.class_names = renamed(known.class_names, self.names)
        return known

    def _folder(self, changes: dict[str, Any]) -> ImageFolder:
        return build({"class_path": "fairswae.data.ImageFolder", "init_args": self._arguments | changes}, ImageFolder)


class GivenImages(ImageData):
    """Splits that are already at hand."""

    def __init__(self, names: list[str], shape: Shape, splits: dict[str, ImageSet]) -> None:
        super().__init__()
        self.class_names, self.row_shape, self.splits = names, shape, splits


def relabelled(data: ImageData, names: list[str]) -> ImageData:
    """The data with its labels as indices into `names`, which hold all of its classes."""
    if data.class_names == names:
        return data
    numbers, splits = torch.tensor([names.index(name) for name in data.class_names]), {}
    for split, rows in data.splits.items():
        splits[split] = Subset(rows, torch.arange(len(rows)))
        splits[split].labels = numbers[rows.labels]
    return GivenImages(names, data.image_shape, dict(splits))


def _ready(data: ImageData) -> ImageData:
    if not data.splits:
        data.prepare_data()
        data.setup()
    return data


def _merged(stored: Spec | None, given: Spec) -> Spec:
    """The stored data with the given arguments, unless another class is given."""
    if "class_path" in given:
        return given
    if not stored or unsaved_parts(stored):
        raise InputError("it does not say how to find its data. Name the real images with --real, or --data CONFIG")
    return stored | {"init_args": stored["init_args"] | given.get("init_args", {})}
