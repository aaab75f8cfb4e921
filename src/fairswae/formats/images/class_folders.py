"""Which image belongs to which class and split, as told by folders."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from fairswae._support.errors import InputError, require, warn
from fairswae.formats.images.reading import composed, file_names, image_names, is_image_name, visible_entries
from fairswae.formats.images.unread import but_only, unread_files

MAX_IMAGES = 20_000_000
SPLITS = {
    **dict.fromkeys(["train", "training"], "train"),
    **dict.fromkeys(["val", "valid", "validation", "dev"], "val"),
    **dict.fromkeys(["test", "testing"], "test"),
}


class Entry(NamedTuple):
    """One image."""

    #: With forward slashes, and relative to the set's folder if it lies in there.
    path: str
    group: str
    split: str


class Listing(NamedTuple):
    """A set's images."""

    #: The folder or table that describes the set.
    source: Path
    #: The folder that the paths start from.
    folder: Path
    entries: list[Entry]
    #: The groups, if they have an order of their own.
    order: list[str] | None = None

    def paths(self) -> list[str]:
        """The images' full paths."""
        return [os.path.join(self.folder, entry.path) for entry in self.entries]  # noqa: PTH118 (much quicker)


def class_order(names: Iterable[str]) -> list[str]:
    """The distinct names, sorted: as numbers if all are whole numbers, and otherwise as text."""
    ordered = sorted(set(names))
    numeric = all(name.removeprefix("-").isdecimal() and len(name) < 20 for name in ordered)
    return sorted(ordered, key=int) if numeric else ordered


def list_folders(root: Path) -> list[Entry]:
    """The images of `<root>/<split>/<class>/…` or `<root>/<class>/…`."""
    entries: list[Entry] = []
    others: list[str] = []
    trained: list[str] = []
    for split, folder in _split_folders(root).items():
        classes = _class_folders(folder)
        for name, inside in classes.items():
            prefix = inside.relative_to(root).as_posix()
            group = name if name in trained else _spelling(name, trained)
            files = [f"{prefix}/{file}" for file in file_names(inside)]
            images = [Entry(file, group, split) for file in files if is_image_name(file)]
            if not images and split == "train":
                raise InputError(f"class {name!r} is empty: {inside} has no images{but_only(files)}")
            entries += images
            others += (file for file in files if not is_image_name(file))
            require(len(entries) <= MAX_IMAGES, f"{root} is past the limit of {MAX_IMAGES:,} images")
        if split == "train":
            trained = list(classes)
    require(entries, f"{root} has no images{but_only(others)}")
    if unread := unread_files(others):
        warn(f"left out of {root}: {unread}")
    return entries


def _split_folders(root: Path) -> dict[str, Path]:
    """The folder of each split, the training one first. A class can be called "train" too."""
    folders = _subfolders(root)
    named = [folder for folder in folders if folder.name.lower() in SPLITS]
    others = [folder for folder in folders if folder not in named]
    nested = [folder for folder in named if _subfolders(folder)]
    if not nested:
        if not others and not any(image_names(root)) and (unread := but_only(file_names(root))):
            raise InputError(f"{root} has no images{unread}")
        require(
            others,
            f"{named[0] if named else root} has no class folders. Put the images in one folder for each class, "
            "or take their groups from a table with --data.csv=FILE, or from their names with --data.name_pattern",
        )
        return {"train": root}
    unused = [folder for folder in folders if folder not in nested and any(image_names(folder))]
    if len(named) == 1 and unused:
        require(
            False,
            f"cannot tell whether {named[0]} is a split or a class beside {unused[0].name!r}. "
            "If it is a split, make it the root. If it is a class, rename it",
        )
    for folder in unused:
        reason = "has no class folders" if folder in named else "is none of train, val and test"
        require(SPLITS.get(folder.name.lower()) != "train", f"{folder} {reason}")
        warn(f"{folder} {reason}, so its images are left out")
    splits: dict[str, Path] = {}
    for folder in nested:
        split = SPLITS[folder.name.lower()]
        require(split not in splits, f"both {splits.get(split)} and {folder} are the {split} split. Keep one")
        splits[split] = folder
    return dict(sorted(splits.items(), key=lambda item: item[0] != "train"))


def _class_folders(folder: Path) -> dict[str, Path]:
    loose = [entry.name for entry in visible_entries(folder) if is_image_name(entry.name) and not entry.is_dir()]
    if loose:
        warn(f"{len(loose):,} images in {folder}, such as {loose[0]}, are in no class folder and left out")
    classes: dict[str, Path] = {}
    for inside in _subfolders(folder):
        name = composed(os.fsencode(inside.name).decode(errors="backslashreplace"))
        require(name not in classes, f"{folder} has two folders named {name!r}, with their accents stored differently")
        classes[name] = inside
    return classes


def _subfolders(folder: Path) -> list[Path]:
    return [Path(entry.path) for entry in visible_entries(folder) if entry.is_dir()]


def _spelling(name: str, known: list[str]) -> str:
    """The known name that differs in letter case alone, if there is exactly one."""
    matches = [other for other in known if other.casefold() == name.casefold()]
    return matches[0] if len(matches) == 1 else name
