"""Users' own image files, and whether those that a trained model is scored on are its training set."""

import copy
import hashlib
import inspect
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from fairswae._support.errors import InputError, note, quietly, require, warn
from fairswae._support.ranks import usable_cores
from fairswae._support.seeding import derive_seed
from fairswae.data.balancing import class_members
from fairswae.data.grouped import check_classes
from fairswae.data.images.base import ImageData
from fairswae.data.images.decoding import Shape, checked_size, native_shape, read_files
from fairswae.data.sets import ImageSet, Subset
from fairswae.formats.images.class_folders import Entry, Listing, class_order
from fairswae.formats.images.lists import list_by_names, list_root
from fairswae.formats.images.reading import composed
from fairswae.formats.images.unread import but_only
from fairswae.formats.tables.labels import Choices, list_tables
from fairswae.formats.tables.reading import SUFFIXES

_SECOND_TABLES = ("val_csv", "test_csv", "split_csv")
_SPLIT = ("split_column", "split_values")
_COLUMNS = ("group_column", "path_column", "bands")


class ImageFolder(ImageData):
    """Image files, grouped by their folders, a table or their names. Missing splits are held out of training.

    Args:
        root: A folder of `<class>/…` or of `{train,val,test}/<class>/…`, or one with Hugging Face's `metadata`
            tables. With `csv`, the folder that its paths start from, by default its own.
        csv: A table with each image's path and group, and optionally a column `split`.
        group_column: The table's column of groups, if that is not plain from its header. Several are crossed.
        path_column: Likewise for the paths.
        encoding: Of the table, such as cp1251. By default it is recognised or guessed.
        image_size: A side, or [height, width]. Images are scaled to cover it and cropped at the centre.
            By default their usual size, scaled down to at most 64.
        channels: 1 for grey, 3 for colour. By default colour if any image is.
        test_fraction: The share of each class held out for testing, unless the data brings a test split.
        memory_gb: A set whose decoded bytes fit in this is cached and held in memory. A larger one streams.
        val_csv: A second table, of the validation images.
        test_csv: A second table, of the test images.
        split_csv: A second table, which gives the split of each image in `csv`.
        split_column: The column that tells the split, if it is not found by itself. "none" ignores such a column.
        split_values: The values in that column that are held out, such as `{val: 3, test: [4, 5]}`.
        name_pattern: Takes the groups from the files' names, such as `{age}_{sex}_*`. Its fields serve as columns.
        bands: Cuts group columns of numbers at these edges, such as `{age: [20, 40, 60]}`.
        missing: The cells that mean "no group", whose rows are left out. By default NA, nan, null and the like.
        held_out: Whether the images were kept out of training, and so are all scored unless they have a test split.
            By default `test` and `evaluate` find out by comparing them with the checkpoint's own.
    """

    def __init__(
        self,
        root: str | Path | None = None,
        csv: str | Path | None = None,
        group_column: str | list[str | int] | None = None,
        path_column: str | None = None,
        encoding: str | None = None,
        image_size: int | tuple[int, int] | None = None,
        channels: int | None = None,
        test_fraction: float = 0.1,
        memory_gb: float = 2.0,
        *,
        val_csv: str | Path | None = None,
        test_csv: str | Path | None = None,
        split_csv: str | Path | None = None,
        split_column: str | None = None,
        split_values: dict[str, Any] | None = None,
        name_pattern: str | None = None,
        bands: dict[str, list[float]] | None = None,
        missing: list[str] | None = None,
        held_out: bool | None = None,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        require(0 < test_fraction < 1, f"test_fraction must be between 0 and 1, got {test_fraction}")
        require(memory_gb >= 0, f"memory_gb cannot be negative, got {memory_gb}")
        self.root, self.csv, self.val_csv, self.test_csv, self.split_csv = (
            Path(path).expanduser().absolute() if path else None for path in (root, csv, val_csv, test_csv, split_csv)
        )
        self.group_column = [str(name) for name in group_column] if isinstance(group_column, list) else group_column
        self.path_column, self.encoding = path_column, encoding
        self.image_size, self.channels = checked_size(image_size, channels), channels
        self.test_fraction, self.memory_gb = test_fraction, memory_gb
        self.split_column, self.split_values, self.name_pattern = split_column, split_values, name_pattern
        self.bands, self.missing, self.held_out = bands, missing, held_out

    def setup(self, stage: str | None = None) -> None:
        super().setup(stage)
        # A checkpoint stores these, so that it reads other images, or more of them, at its own shape.
        self.channels, self.image_size = self.image_shape[0], self.image_shape[1:]

    def read(self) -> tuple[list[str], dict[str, ImageSet]]:
        source, _, entries, order = listing = self.listing()
        splits = self.split_rows(entries)
        names = class_order(entries[row].group for row in splits["train"].tolist())
        names = names or class_order(entry.group for entry in entries)
        names = sorted(names, key={name: place for place, name in enumerate(order)}.__getitem__) if order else names
        numbers = {name: label for label, name in enumerate(names)}
        for entry in entries:
            if entry.group not in numbers:
                require(False, f"class {entry.group!r} has no training images, only others such as {entry.path}")
        check_classes(names, str(source))
        labels = torch.tensor([numbers[entry.group] for entry in entries])
        scorable = len(splits["test"]) or not len(splits["train"])
        require(scorable, f"{source} has one image in each class, which leaves none to test on")
        images = read_files(source, listing.paths(), labels, self.image_size, self.channels, self.memory_gb * 2**30)
        return names, {split: Subset(images, rows) for split, rows in splits.items()}

    def _default_workers(self) -> int:
        devices = self.trainer.num_devices if self.trainer else 1
        return min(max(usable_cores() // devices, 1), 8)

    def compare_with_training(self, stored: Mapping[str, Any] | None) -> None:
        """Before `setup`, and only to score: decide `held_out`, given the spec of the data that a model trained on.

        The training set itself, or a copy of it, is split as it was then. Any other images are all scored.
        """
        known = {*inspect.signature(ImageFolder).parameters, "val_fraction", "split_seed"} - {"held_out"}
        arguments = {name: value for name, value in ((stored or {}).get("init_args") or {}).items() if name in known}
        if not self.splits:
            settle_held_out(self, ImageFolder(**arguments) if "csv" in arguments else None)

    def native_shape(self, longest: int) -> Shape:
        """The images' usual (C, H, W) whatever `image_size` is, scaled down to at most `longest`. None is decoded."""
        with quietly():  # `setup` says it all
            listing = self.listing()
        return native_shape(listing.source, listing.paths(), longest)

    def listing(self) -> Listing:
        """The images, in the order of their paths."""
        root, table = self.root, self.csv
        if root is not None:
            require(root.exists(), f"the data root {root} does not exist")
            if root.is_file():
                require(table is None, f"with a csv, the root must be a folder, but {root} is a file")
                is_table = root.suffix.lower() in SUFFIXES and not root.name.lower().endswith((".tar.gz", ".nii.gz"))
                require(is_table, f"{root} is neither a folder nor a CSV file{but_only([root.name])}")
                root, table = None, root
        choices = Choices(*(getattr(self, name) for name in Choices._fields))
        given = [(table, None), (self.val_csv, "val"), (self.test_csv, "test")]
        tables = {path: split for path, split in given if path}
        require(table or not tables, "val_csv and test_csv need the training images' table: give --data.csv=FILE")
        require(len(tables) == sum(bool(path) for path, _ in given), "csv, val_csv and test_csv must be other files")
        if table is not None:
            require(not self.name_pattern, "the groups come from a table or from name_pattern, not from both")
            listing = list_tables(tables, root, choices)
            if len(tables) == 1 and not self.held_out and all(entry.split == "train" for entry in listing.entries):
                _mention_published_split(table)
        elif root is None:
            raise InputError("say where the images are, with --data.root=DIR or --data.csv=FILE")
        else:
            listing = list_by_names(root, self.name_pattern, choices) if self.name_pattern else list_root(root, choices)
        listing.entries.sort(key=lambda entry: composed(entry.path))
        return listing

    def split_rows(self, entries: list[Entry]) -> dict[str, Tensor]:
        """Each split's indices. A hash of its path places an image, so adding files moves very few others."""
        rows = {
            split: torch.tensor([i for i, entry in enumerate(entries) if entry.split == split], dtype=torch.long)
            for split in ("train", "val", "test")
        }
        if self.held_out and not len(rows["test"]):
            return rows | {"train": rows["test"], "test": torch.arange(len(entries))}
        numbers: dict[str, int] = {}
        labels = torch.tensor([numbers.setdefault(entry.group, len(numbers)) for entry in entries])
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


def _mention_published_split(table: Path) -> None:
    """A set whose split lies in a second file would otherwise be split anew without a word."""
    others = [(table.with_name(f"list_eval_partition{table.suffix}"), "split_csv")]
    others += [(table.with_name(table.name.replace("train", word)), "test_csv") for word in ("test", "val", "valid")]
    for other, option in others:
        if other != table and other.is_file():
            note(f"{table} has no split, so one is drawn. To use the one beside it, add --data.{option}={other}")
            return


def settle_held_out(data: ImageFolder, trained: ImageFolder | None) -> None:
    """Set `data.held_out`. `trained` is None if the model's training data were not image files."""
    if trained is not None:
        if (trained.root, trained.csv) == (data.root, data.csv):
            return
        _drop_inherited(data, trained)
    listing = _listed(data) if data.held_out is None else None
    if listing is None or any(entry.split == "test" for entry in listing.entries):
        return
    before = [] if trained is None else _training_files(trained)
    seen = _shared(listing.paths(), before or [])
    data.held_out = before is not None and 2 * seen <= len(before)
    if not data.held_out:
        reason = "may be the training set, which has moved" if before is None else "holds the training images"
        note(f"{listing.source} {reason}, so it is split as in training. --data.held_out=true scores all of it")
    elif seen:
        warn(f"{seen:,} of the images in {listing.source} were trained on, which flatters the scores")


def _drop_inherited(data: ImageFolder, trained: ImageFolder) -> None:
    """Settings that came with the checkpoint must neither lead back to its images nor stand in the new ones' way."""
    if data.root and data.root.is_file() and data.csv == trained.csv:
        data.root, data.csv = None, data.root
    attempts: list[tuple[str, ...]]
    if data.csv != trained.csv:
        moved = data.csv and trained.csv and data.csv.name == trained.csv.name and not trained.csv.exists()
        always = () if moved or not data.csv else (*_SECOND_TABLES, "name_pattern")
        attempts = [(*always, *split, *root) for split, root in product([(), _SPLIT], [("root",), ()])]
    else:
        tables = ("csv", *_SECOND_TABLES, *_SPLIT) if data.csv and data.csv.exists() else ()
        attempts = [(), tables, (*tables, *_COLUMNS)] if tables else []
    for names in attempts:
        dropped = {name: None for name in names if getattr(data, name) == getattr(trained, name)}
        vars(attempt := copy.copy(data)).update(dropped)
        listing = _listed(attempt)
        if listing and (data.csv != trained.csv or listing.folder == data.root):
            vars(data).update(dropped)
            return


def _listed(data: ImageFolder) -> Listing | None:
    with suppress(InputError), quietly():
        return data.listing()
    return None


def _training_files(data: ImageFolder) -> list[str] | None:
    """None if they are no longer where they were."""
    if (listing := _listed(data)) is None:
        return None
    paths = listing.paths()
    return [paths[row] for row in data.split_rows(listing.entries)["train"].tolist()]


def _shared(paths: Sequence[str], others: Sequence[str]) -> int:
    """How many of `paths` have the name and the bytes of one of `others`. Only files that may match are read."""
    own, theirs = ({file: (file.name, file.stat().st_size) for file in map(Path, side)} for side in (paths, others))
    both = set(own.values()) & set(theirs.values())
    contents = {(key, _digest(file)) for file, key in theirs.items() if key in both}
    return sum((key, _digest(file)) in contents for file, key in own.items() if key in both)


def _digest(path: Path) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()
