"""Which image belongs to which group and split, as told by a CSV file."""

import csv
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from fairswae.errors import InputError, require
from fairswae.files import read_text
from fairswae.formats.class_folders import MAX_IMAGES, SPLITS, Entry
from fairswae.formats.images import composed
from fairswae.formats.tables.columns import HEAD_LINES, Layout, find_layout
from fairswae.formats.tables.paths import PathFinder

MAX_TABLE_BYTES = 2**30


def list_table(
    table: Path, root: Path | None, path_column: str | None, group_column: str | None, encoding: str | None
) -> tuple[Path, list[Entry]]:
    """The folder that a table's paths start from, and its images. A row that is repeated counts once."""
    text = read_text(table, MAX_TABLE_BYTES, encoding)
    finder = PathFinder([root, table.parent] if root else [table.parent])
    try:
        require(text.count("\n") <= MAX_IMAGES, f"is past the limit of {MAX_IMAGES:,} lines")
        lines = text.split("\n")
        filled = ((index, line[:100_000]) for index, line in enumerate(lines) if line.strip(',;|" \t'))
        layout = find_layout(dict(islice(filled, HEAD_LINES)), path_column, group_column)
        entries = _entries(lines, layout, finder)
        require(entries, "lists no images")
    except InputError as error:
        raise InputError(f"{table} {error}") from error
    return finder.folder, entries


def _entries(lines: list[str], layout: Layout, finder: PathFinder) -> list[Entry]:
    entries: dict[str, tuple[int, Entry]] = {}
    spellings: dict[str, str] = {}
    for line, cells in _rows(lines, layout):
        try:
            entry = _entry(cells, layout, finder)
            # Single letters are the classes of alphabets, where the case matters.
            spelling = spellings.setdefault(entry.group.casefold() if entry.group[1:] else entry.group, entry.group)
            require(
                spelling == entry.group, f"group {entry.group!r:.100} is {spelling!r:.100} further up. Spell them alike"
            )
            before, same = entries.setdefault(entry.path, (line, entry))
            require(same == entry, f"{entry.path} has another group or split on line {before}")
        except InputError as error:
            raise InputError(f"line {line}: {error}") from error
    # Where the header was known only by its place, it may be a row with a mistyped path.
    title = layout.header[layout.group]
    if title.casefold() in spellings and "." in layout.header[layout.path]:
        raise InputError(f"starts with a row whose path is no image: {layout.header[layout.path]!r:.300}")
    return [entry for _, entry in entries.values()]


def _rows(lines: list[str], layout: Layout) -> Iterator[tuple[int, list[str]]]:
    """Line numbers and cells, without empty rows, comments and repeats of the header."""
    body = (line.rstrip(" ") + "\n" for line in islice(lines, layout.skipped, None))
    reader = csv.reader(body, delimiter=layout.separator, skipinitialspace=True, strict=True)
    line, width = layout.skipped + 1, len(layout.header)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row] + [""] * (width - len(row))
            comment = cells[0].startswith("#") and not any(cells[1:])
            if any(cells) and not comment and cells[:width] != layout.header:
                if any(cells[width:]):
                    raise InputError(f"line {line}: more than {width} cells. Quote any with a {layout.separator!r}")
                yield line, cells
            line = layout.skipped + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: a quotation mark is unclosed or out of place ({error})") from error


def _entry(cells: list[str], layout: Layout, finder: PathFinder) -> Entry:
    path, group = cells[layout.path], " ".join(composed(cells[layout.group]).split())
    require(path, "the path is empty")
    require(group, f"{path:.300} has no group")
    split = "train" if layout.split is None else cells[layout.split]
    require(split.lower() in SPLITS, f"the split must be train, val or test, not {split!r:.100}")
    group = re.sub(r"^(-?\d+)[.,]00?$", r"\1", group)  # spreadsheets and pandas write 1 as 1.0; 1.000 may be 1000
    return Entry(finder.find(path), group, SPLITS[split.lower()])
