"""Users' own image files."""

import os
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from fairswae.data.balancing import class_members
from fairswae.data.grouped import check_classes
from fairswae.data.images.base import ImageData
from fairswae.data.images.decoding import read_files
from fairswae.data.images.sizes import checked_size
from fairswae.data.sets import ImageSet, Subset
from fairswae.distributed import usable_cores
from fairswae.errors import require
from fairswae.formats.class_folders import Entry, class_order, list_folders
from fairswae.formats.images import composed
from fairswae.formats.tables.labels import list_table
from fairswae.seeding import derive_seed


class ImageFolder(ImageData):
    """Image files, grouped by their folders or by a table. Missing splits are held out of the training images.

    Args:
        root: A folder of `<class>/…` or of `{train,val,test}/<class>/…`. With `csv`, the folder that its
            paths start from, by default its own.
        csv: A table with each image's path and group, and optionally a column `split`.
        group_column: The table's column of groups, if that is not plain from its header.
        path_column: Likewise for the paths.
        encoding: Of the table, if it is not Unicode or Windows-1252.
        image_size: A side, or [height, width]. Images are scaled to cover it and cropped at the centre.
            By default their usual size, scaled down to at most 64.
        channels: 1 for grey, 3 for colour. By default colour if any image is.
        test_fraction: The share of each class held out for testing, unless the data brings a test split.
        memory_gb: A set whose decoded bytes fit in this is cached and held in memory. A larger one streams.
    """

    def __init__(
        self,
        root: str | Path | None = None,
        csv: str | Path | None = None,
        group_column: str | None = None,
        path_column: str | None = None,
        encoding: str | None = None,
        image_size: int | tuple[int, int] | None = None,
        channels: int | None = None,
        test_fraction: float = 0.1,
        memory_gb: float = 2.0,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        require(0 < test_fraction < 1, f"test_fraction must be between 0 and 1, got {test_fraction}")
        require(memory_gb >= 0, f"memory_gb cannot be negative, got {memory_gb}")
        self.root, self.csv = (Path(path).expanduser().absolute() if path else None for path in (root, csv))
        self.group_column, self.path_column, self.encoding = group_column, path_column, encoding
        self.image_size, self.channels = checked_size(image_size, channels), channels
        self.test_fraction, self.memory_gb = test_fraction, memory_gb

    def setup(self, stage: str | None = None) -> None:
        super().setup(stage)
        # A checkpoint stores these, so that it reads other images, or more of them, at its own shape.
        self.channels, self.image_size = self.image_shape[0], self.image_shape[1:]

    def read(self) -> tuple[list[str], dict[str, ImageSet]]:
        source, folder, entries = self._list()
        entries.sort(key=lambda entry: composed(entry.path))
        names = class_order(entry.group for entry in entries if entry.split == "train")
        names = names or class_order(entry.group for entry in entries)
        numbers = {name: label for label, name in enumerate(names)}
        for entry in entries:
            if entry.group not in numbers:
                require(False, f"class {entry.group!r} has no training images, only others such as {entry.path}")
        check_classes(names, str(source))
        labels = torch.tensor([numbers[entry.group] for entry in entries])
        splits = self._split(entries, labels)
        scorable = len(splits["test"]) or not len(splits["train"])
        require(scorable, f"{source} has one image in each class, which leaves none to test on")
        paths = [os.path.join(folder, entry.path) for entry in entries]  # noqa: PTH118 (much quicker)
        images = read_files(source, paths, labels, self.image_size, self.channels, self.memory_gb * 2**30)
        return names, {split: Subset(images, rows) for split, rows in splits.items()}

    def _default_workers(self) -> int:
        devices = self.trainer.num_devices if self.trainer else 1
        return min(max(usable_cores() // devices, 1), 8)

    def _list(self) -> tuple[Path, Path, list[Entry]]:
        """The folder or table that describes the set, the folder that its paths start from, and its images."""
        root, table = self.root, self.csv
        if root is not None:
            require(root.exists(), f"the data root {root} does not exist")
            if root.is_file():
                require(table is None, f"with a csv, the root must be a folder, but {root} is a file")
                require(root.suffix.lower() in (".csv", ".tsv", ".txt"), f"{root} is neither a folder nor a CSV file")
                root, table = None, root
        if table is not None:
            return table, *list_table(table, root, self.path_column, self.group_column, self.encoding)
        require(root, "say where the images are, with --data.root=DIR or --data.csv=FILE")
        require(not (self.group_column or self.path_column), "group_column and path_column need --data.csv=FILE")
        assert root is not None
        return root, root, list_folders(root)

    def _split(self, entries: list[Entry], labels: Tensor) -> dict[str, Tensor]:
        """Each split's indices. A hash of its path places an image, so adding files moves very few others."""
        rows = {
            split: torch.tensor([i for i, entry in enumerate(entries) if entry.split == split], dtype=torch.long)
            for split in ("train", "val", "test")
        }
        for split, fraction in (("test", self.test_fraction), ("val", self.val_fraction)):
            train = rows["train"]
            if len(rows[split]) or not len(train) or not fraction:
                continue
            paths = (ascii(composed(entries[index].path)) for index in train.tolist())
            lots = torch.tensor([derive_seed(self.split_seed, split, path) for path in paths])
            held = torch.zeros(len(train), dtype=torch.bool)
            for members in class_members(labels[train]):
                count = min(max(round(fraction * len(members)), 1), len(members) - 1)
                held[members[lots[members].argsort()[:count]]] = True
            rows |= {"train": train[~held], split: train[held]}
        return rows
