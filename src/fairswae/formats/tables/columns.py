"""Finding a label table's separator, header and columns."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from fairswae.errors import InputError, require
from fairswae.formats.class_folders import SPLITS
from fairswae.formats.images import composed, is_image_name

#: The header is looked for in this many lines that are not empty.
HEAD_LINES = 100
_SEPARATORS = ",;\t| "
# Column names, in lower case and without punctuation. An earlier set wins over a later one.
_PATHS = [{"path"}, {"filepath", "imagepath", "imgpath"}, {"file", "filename", "image", "imagefile", "imagename"}]
_GROUPS = [{"group"}, {"class", "label", "category", "classname", "target"}]
_SPLITS = [{"split"}, {"partition", "subset", "set"}]


class Layout(NamedTuple):
    """How to read a table's rows. The columns are indices."""

    separator: str
    #: Lines before the first row.
    skipped: int
    #: The cells of the header, or empty cells if there is none.
    header: list[str]
    path: int
    group: int
    split: int | None


def find_layout(head: dict[int, str], path_column: str | None, group_column: str | None) -> Layout:
    """From the first lines that are not empty, by their index. Messages go on from the table's name."""
    rows = [(index, mark, cells) for index, line in head.items() for mark, cells in _readings(line)]
    names = [{_plain(path_column)}] if path_column else _PATHS
    # A title can say "image" too. The header is the last such line before the first image.
    first = next((row for row in rows if any(map(is_image_name, row[2]))), None)
    headers = [row for row in rows if (not first or row[0] < first[0]) and _matches(row[2], names)]
    marked = [row for row in headers if row[1] != " "]
    if not marked and first and any(mark != " " for index, mark, _ in rows if index == first[0]):
        headers = []
    if headers := marked or headers:
        index = (headers[-1] if first else headers[0])[0]
        _, separator, header = max((row for row in headers if row[0] == index), key=lambda row: len(row[2]))
        path, skipped = _only(header, _matches(header, names), "path"), index + 1
    else:
        require(not path_column, f"has no column {path_column!r}")
        if first is None:
            raise InputError("needs a column of image paths and one of groups, under a header such as path,group")
        skipped, separator, cells = first
        above = [row[2] for row in rows if row[0] < skipped and row[1] == separator and len(row[2]) >= len(cells)]
        header = above[-1] if above else [""] * len(cells)
        path = _only(header, [i for i, cell in enumerate(cells) if is_image_name(cell)], "path")
    below = [cells for index, mark, cells in rows if index >= skipped and mark == separator]
    return Layout(separator, skipped, header, path, *_group_and_split(header, below, path, group_column))


def _group_and_split(
    header: list[str], rows: list[list[str]], path: int, group_column: str | None
) -> tuple[int, int | None]:
    def values(column: int) -> set[str]:
        return {row[column].lower() for row in rows if column < len(row) and row != header} - {""}

    # Beside named columns, one with no name is a row number.
    others = [i for i, name in enumerate(header) if i != path and (name or not any(header))]
    named = _matches(header, [{_plain(group_column)}] if group_column else _GROUPS)
    require(named or not group_column, f"has no column {group_column!r}, only {_listed(header)}")
    splits = [i for i in _matches(header, _SPLITS) if _plain(header[i]) == "split" or values(i) & set(SPLITS)]
    split = next((i for i in splits if i not in named), None)
    if split is None and len(others) > 1:
        split = next((i for i in others if i not in named and values(i) and values(i) <= set(SPLITS)), None)
    return _only(header, named or [i for i in others if i != split], "group"), split


def _readings(line: str) -> Iterator[tuple[str, list[str]]]:
    """The line's cells under each separator that gives two or more."""
    for separator in _SEPARATORS:
        with suppress(csv.Error):
            cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
            while cells and not cells[-1]:
                cells.pop()
            if len(cells) >= 2:
                yield separator, cells


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", composed(name).casefold())


def _matches(header: list[str], choices: list[set[str]]) -> list[int]:
    found = ([i for i, cell in enumerate(header) if cell and _plain(cell) in names] for names in choices)
    return next(filter(None, found), [])


def _only(header: list[str], columns: list[int], kind: str) -> int:
    advice = f"Choose from {_listed(header)} with --data.{kind}_column=NAME" if any(header) else "Add a header"
    require(columns, f"has no column of {kind}s")
    require(len(columns) == 1, f"has several columns that could hold the {kind}. {advice}")
    return columns[0]


def _listed(header: list[str]) -> str:
    return f"{', '.join(map(repr, filter(None, header))) or 'columns with no header':.600}"
