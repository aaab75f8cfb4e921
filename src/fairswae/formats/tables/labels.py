"""Which image belongs to which group and split, as told by tables."""

import os
import posixpath
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fairswae._support.errors import InputError, note, require, warn
from fairswae.formats.images.class_folders import MAX_IMAGES, SPLITS, Entry, Listing
from fairswae.formats.images.reading import composed, is_image_name
from fairswae.formats.images.unread import UNPACK_ADVICE
from fairswae.formats.tables.groups import Bands, RowError, find_groups
from fairswae.formats.tables.reading import HEAD_LINES, Table
from fairswae.formats.tables.splits import find_splits, splits_by_folder

# Names of columns. An earlier list wins over a later one.
_PATHS = [["path"], ["filepath", "imagepath", "imgpath"], ["file", "filename", "image", "imagefile", "imagename"]]
_GROUPS = [["group"], ["class", "label", "category", "classname", "target"]]
_WINDOWS_ROOT = re.compile(r"[A-Za-z]:/|//")


class Choices(NamedTuple):
    """What the user says of the labels. `ImageFolder` describes each."""

    path_column: str | None = None
    group_column: str | Sequence[str] | None = None
    encoding: str | None = None
    split_column: str | None = None
    split_values: Mapping[str, Any] | None = None
    split_csv: Path | None = None
    bands: Bands | None = None
    missing: Sequence[str] | None = None


class Labelled(NamedTuple):
    """Images, with the cells that their groups are made of."""

    paths: list[str]
    columns: dict[str, list[str]]
    splits: list[str]
    #: Words a row's place, for a message.
    place: Callable[[int], str]


def list_tables(tables: Mapping[Path, str | None], root: Path | None, choices: Choices) -> Listing:
    """The images of some tables. Each maps to the split of all its rows, or to None if it tells that itself."""
    folder, places = None, list[tuple[Path, int]]()
    whole = Labelled([], {}, [], lambda row: "{} line {}".format(*places[row]))
    for path, split in tables.items():
        table, column = _open(path, choices.path_column, choices)
        # The table in a split's folder names the files beside it.
        beside = split is not None and path.stem.lower() == "metadata"
        finder = PathFinder([root, path.parent] if root and not beside else [path.parent])
        lines, paths, cells, splits = _read(table, column, finder, split, choices)
        if folder is None:
            folder = root if root and beside else finder.folder
            whole.columns.update((name, []) for name in cells)
            if len(cells) == 1:  # the other tables must not be left to guess another column
                choices = choices._replace(group_column=choices.group_column or next(iter(cells)))
        start = "" if finder.folder == folder else finder.folder.as_posix()
        whole.paths.extend(posixpath.join(start, own).removeprefix(f"{folder.as_posix()}/") for own in paths)
        for mine, own in zip(whole.columns.values(), cells.values(), strict=True):
            mine.extend(own)
        whole.splits.extend(splits)
        places += [(path, line) for line in lines]
    assert folder is not None
    return as_listing(next(iter(tables)), folder, whole, choices)


def labels_by_path(path: Path) -> dict[str, str]:
    """Each path in a table, tidied but not looked for, and its label as it is written."""
    table, column = _open(path, None, Choices())
    others = [index for index in range(len(table.names)) if index != column]
    named = next(filter(None, (table.find(*names) for names in _GROUPS)), others)
    require(len(named) == 1, f"{path.name} needs one column of labels, under a heading such as label")
    return {_path_keys(row[column])[0]: row[named[0]] for _, row in table.rows()}


def as_listing(source: Path, folder: Path, rows: Labelled, choices: Choices) -> Listing:
    """Give each image its group. One that is listed twice counts once, and one with no group is left out."""
    try:
        names, labels = find_groups(rows.columns, choices.bands, choices.missing)
    except RowError as error:
        raise InputError(f"{rows.place(error.row)}: {error}") from error
    if absent := np.flatnonzero(labels < 0).tolist():
        for row in absent if "" not in (choices.missing or ()) else ():
            if not all(cells[row] for cells in rows.columns.values()):
                advice = """To leave such rows out, set --data.missing='[""]'"""
                raise InputError(f"{rows.place(row)}: {rows.paths[row]:.300} has no group. {advice}")
        written = Counter(" & ".join(cells[row] for cells in rows.columns.values()) for row in absent)
        message = (
            f"{len(absent):,} rows have no group ({', '.join(map(repr, islice(written, 5))):.200}) and are left out, "
            f"first {rows.place(absent[0])}. If these are real groups, keep them with --data.missing='[]'"
        )
        require(len(names) >= 2, message)
        warn(message)
    entries: dict[str, tuple[int, Entry]] = {}
    for row, (path, label, split) in enumerate(zip(rows.paths, labels.tolist(), rows.splits, strict=True)):
        if label >= 0:
            entry = Entry(path, names[label], split)
            before, same = entries.setdefault(path, (row, entry))
            if same != entry:
                other = rows.place(before).removeprefix(rows.place(row).rpartition("line ")[0])
                raise InputError(f"{rows.place(row)}: {path} has another group or split on {other}")
    ordered = len(rows.columns) > 1 or choices.bands
    return Listing(source, folder, [entry for _, entry in entries.values()], names if ordered else None)


def _open(path: Path, path_column: str | None, choices: Choices) -> tuple[Table, int]:
    """A table, and its column of paths."""
    table = Table(path, choices.encoding, [path_column] if path_column else chain(*_PATHS), is_image_name)
    head = [cells for _, cells in islice(table.rows(), HEAD_LINES)]
    images = [index for index in range(len(table.names)) if any(is_image_name(cells[index]) for cells in head)]
    require(
        images or not table.binary_columns,
        f"{path} has the images stored inside it, in {table.listed(table.binary_columns)}. {UNPACK_ADVICE}",
    )
    if path_column:
        return table, table.column(path_column)
    named = ([index for index in table.find(*names) if index in images or not images] for names in _PATHS)
    found = next(filter(None, named), images)
    require(found, f"{path} needs a column of image paths and one of groups, under a header such as path,group")
    return table, _only(table, found, "path")


def _only(table: Table, columns: list[int], kind: str) -> int:
    require(columns, f"{table.path} has no column of {kind}s")
    require(
        len(columns) == 1,
        f"{table.path} has several columns that could hold the {kind}. "
        f"Choose from {table.listed(columns)} with --data.{kind}_column=NAME",
    )
    return columns[0]


def _read(
    table: Table, column: int, finder: "PathFinder", split: str | None, choices: Choices
) -> tuple[list[int], list[str], dict[str, list[str]], list[str]]:
    """Each row's line, path, cells of the group columns, and split."""
    named = table.columns(choices.group_column) if choices.group_column else []
    named = named or next(filter(None, (table.find(*names) for names in _GROUPS)), [])
    # Beside named columns, one with no name is a row number.
    others = [index for index, name in enumerate(table.names) if index != column and (name or not any(table.names))]
    telling, splits = list[int](), None
    if not choices.split_csv and (len(others) > 1 or choices.split_column or table.find("split", "partition")):
        wanted = (None, None) if split else (choices.split_column, choices.split_values)
        telling, splits = find_splits(table, [column, *named], *wanted)
    groups = (
        named if choices.group_column else [_only(table, named or [i for i in others if i not in telling], "group")]
    )
    if not choices.group_column and len(others) - len(telling) > 1 and not table.find("group"):
        note(f"{table.path}: the groups are read from {table.listed(groups)}. --data.group_column chooses others")

    lines, written, paths = [], [], []
    cells: dict[str, list[str]] = {table.names[index] or str(index + 1): [] for index in groups}
    for line, row in table.rows():
        try:
            require(row[column], "the path is empty")
            paths.append(finder.find(row[column]))
        except InputError as error:
            raise table.error(line, str(error)) from error
        lines.append(line)
        written.append(row[column])
        for own, index in zip(cells.values(), groups, strict=True):
            own.append(row[index])
        if len(lines) > MAX_IMAGES:
            raise InputError(f"{table.path} is past the limit of {MAX_IMAGES:,} images")
    require(lines, f"{table.path} lists no images")
    for title, own in cells.items():
        table.trust(own)
        # Where the header was known only by its place, it may be a row with a mistyped path.
        if "." in table.names[column] and title.casefold() in map(str.casefold, own):
            raise InputError(f"{table.path} starts with a row whose path is no image: {table.names[column]!r:.300}")

    if split == "train" and splits:  # beside a table of test images, it may still mark some for validation
        split = None
    if split is None and choices.split_csv:
        splits = _joined_splits(table, lines, written, choices)
    elif split is None and splits is None and choices.split_column is None:
        splits = _folder_splits(table, paths, cells)
    return lines, paths, cells, splits if splits and not split else [split or "train"] * len(lines)


def _folder_splits(table: Table, paths: list[str], cells: dict[str, list[str]]) -> list[str] | None:
    if any(cell.lower() in SPLITS for own in cells.values() for cell in set(own)):
        return None
    if splits := splits_by_folder(paths):
        note(f"{table.path}: the split is read from the folders in the paths. --data.split_column=none ignores them")
    return splits


def _joined_splits(table: Table, lines: list[int], written: list[str], choices: Choices) -> list[str]:
    """Each row's split, from a second table. The two may start their paths in different folders."""
    assert choices.split_csv is not None
    other, column = _open(choices.split_csv, None, choices)
    only = str(2 - column) if other.names == ["", ""] else other.names[1 - column] if len(other.names) == 2 else None
    splits = find_splits(other, [column], choices.split_column or only, choices.split_values)[1]
    if splits is None:
        raise InputError(f"{other.path} has no column of splits. Choose from {other.listed()} with --data.split_column")
    known: dict[str, set[str]] = {}
    for (_, row), split in zip(other.rows(), splits, strict=True):
        for key in _path_keys(row[column]):
            known.setdefault(key, set()).add(split)
    joined: list[str] = []
    for line, path in zip(lines, written, strict=True):
        found = next((known[key] for key in _path_keys(path) if key in known), set())
        if len(found) != 1:
            raise table.error(line, f"{path:.300} has {'two splits' if found else 'no split'} in {other.path}")
        joined += found
    return joined


def _path_keys(written: str) -> tuple[str, str]:
    path = posixpath.normpath(composed(written).replace("\\", "/"))
    return path, f"/{posixpath.basename(path).casefold()}"


class PathFinder:
    """Resolves a table's paths. The first one decides which of `folders` they all start from."""

    def __init__(self, folders: list[Path]) -> None:
        self.folder, self._folders = folders[0], folders
        #: The Windows folder that stands for `folder`.
        self._prefix: str | None = None
        self._contents: dict[str, dict[str, list[str]]] = {}

    def find(self, written: str) -> str:
        """The path as it is on disk, relative to `folder` if it lies in there."""
        path = posixpath.normpath(written.replace("\\", "/")[:4096])
        for folder in self._folders:
            if found := self._existing(folder, path) or self._moved(folder, path):
                self.folder, self._folders = folder, [folder]
                return found.removeprefix(f"{folder.as_posix()}/")
        hint = "" if written.isascii() else ". If its letters look wrong, set --data.encoding"
        raise InputError(f"there is no file {written:.300} in {self._folders[0]}{hint}")

    def _moved(self, folder: Path, path: str) -> str | None:
        """A full Windows path's longest ending that exists here. All paths must then lose the same beginning."""
        if not _WINDOWS_ROOT.match(path):
            return None
        for cut in (slash.end() for slash in re.finditer("/+", path)):
            if self._prefix in (None, path[:cut].lower()) and (found := self._existing(folder, path[cut:])):
                self._prefix = path[:cut].lower()
                return found
        return None

    def _existing(self, folder: Path, path: str) -> str | None:
        """The file of that name, or the only one that differs in letter case or in how accents are stored."""
        if os.path.isfile(os.path.join(folder, path)):  # noqa: PTH113, PTH118 (these do not raise on odd names)
            return path
        found = "/" if path.startswith("/") else ""
        for part in filter(None, path.split("/")):
            names = self._names(os.path.join(folder, found)).get(composed(part).casefold(), [])  # noqa: PTH118
            if part != ".." and part not in names and len(names) != 1:
                return None
            found = posixpath.join(found, names[0] if len(names) == 1 else part)
        return found if (folder / found).is_file() else None

    def _names(self, folder: str) -> dict[str, list[str]]:
        if folder not in self._contents:
            self._contents[folder] = {}
            with suppress(OSError):
                for entry in Path(folder).iterdir():
                    self._contents[folder].setdefault(composed(entry.name).casefold(), []).append(entry.name)
        return self._contents[folder]
