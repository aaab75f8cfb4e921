"""Finding a table's separator and header from its first lines."""

import csv
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from fairswae.formats.tables.cells import is_number

Test = Callable[[str], bool]
Rows = list[list[str]]

# Of two that fit equally well the earlier wins, since the later ones also occur inside cells.
_SEPARATORS = "\t;|, "


class Dialect(NamedTuple):
    """How to read a table's rows."""

    separator: str
    #: Lines before the first row.
    skipped: int
    #: A name for each column, which is empty if the table gives none.
    header: list[str]


def find_separator(lines: Sequence[str], is_name: Test, is_value: Test | None = None) -> str:
    """Choose what separates the cells of some lines. A space stands for any white space.

    `csv.Sniffer` does not serve here: a title, or decimal commas in every row, mislead it.

    Args:
        lines: A sample of the table.
        is_name: Knows cells that the header is expected to have.
        is_value: Knows cells that every row has and no title does.

    >>> find_separator(["1,5;2,25;3,5", "4,5;5,5;6,5"], str.isalpha, is_number)
    ';'
    """
    readings = {mark: [split_cells(line, mark) for line in lines] for mark in _SEPARATORS}
    separator = max(readings, key=lambda mark: _support(readings[mark], is_name, is_value))
    return separator if any(len(cells) > 1 for cells in readings[separator]) else ","


def find_dialect(head: dict[int, str], is_name: Test, is_value: Test | None = None) -> Dialect:
    """From the first lines that are not empty, by their index.

    `is_name` knows cells that the header is expected to have. `is_value` knows cells that every row has and no title
    does. Without it, the rows are told by their width and their numbers.
    """
    separator = find_separator(list(head.values()), is_name, is_value)
    rows = {index: split_cells(line, separator) for index, line in head.items()}
    width, filled = _usual_width(list(rows.values())), {index: _trimmed(cells) for index, cells in rows.items()}
    named = [index for index, cells in filled.items() if len(cells) >= min(width, 2) and any(map(is_name, cells))]
    if is_value:
        first = next((index for index, cells in rows.items() if any(map(is_value, cells))), None)
    else:
        named = [index for index in named if len(rows[index]) >= width - 1 and not head[index].startswith("# ")][:2]
        if len(named) == 2 and len(filled[named[0]]) >= len(filled[named[1]]):
            # A row may hold a column's name as a value, as "smoker" does. Its numbers tell it from the header.
            named = named[:1] if _has_numbers(filled[named[1]]) > _has_numbers(filled[named[0]]) else named
        body = (index for index in rows if index >= min(named, default=0) and index not in named)
        valued = [index for index in body if len(rows[index]) >= width and _has_numbers(filled[index])]
        # A spreadsheet pads a title such as "Year, 2024" with empty cells. The first full line is then the header.
        full = next((index for index, cells in filled.items() if len(cells) >= width), 0)
        first = next((index for index in valued if index > full or full in valued), None)

    # A title can use a column's name too, so the header is the last line that fits before the first row.
    needed = max(len(filled[first]) - 1, 2) if first is not None else width
    above = [index for index in rows if first is None or index < first]
    fitting = [index for index in above if index in named] or [index for index in above if len(filled[index]) >= needed]
    if not fitting:
        start = next(iter(rows), 0) if first is None else first
        return Dialect(separator, start, [""] * max((len(filled[i]) for i in rows if i >= start), default=0))
    index = fitting[0] if first is None else fitting[-1]
    header, below = filled[index], [cells for number, cells in filled.items() if number > index]
    if below and all(len(cells) == len(header) + 1 for cells in below):
        # R gives its row names no name, and neither does CelebA its files.
        quoted = first is not None and head[first].startswith('"')
        if separator == " " or quoted or (is_value and index not in named and is_value(below[0][0])):
            header = ["", *header]
    if index not in named and first is not None and len(header) < len(filled[first]):  # only a title
        return Dialect(separator, first, [""] * max(map(len, below)))
    return Dialect(separator, index + 1, header)


def spaced(line: str, separator: str) -> str:
    """Where spaces separate the cells, a tab or a no-break space does too."""
    return line.replace("\xa0", " ").replace("\t", " ").strip(" ") if separator == " " else line


def split_cells(line: str, separator: str) -> list[str]:
    """The cells of one line, without quotes and padding."""
    try:
        line = spaced(line, separator)
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return []


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((index + 1 for index, cell in enumerate(cells) if cell), default=0)]


def _usual_width(rows: Rows) -> int:
    """Of widths that are equally common, that of the later lines."""
    widths = Counter(len(cells) for cells in reversed(rows))
    return widths.most_common(1)[0][0] if widths else 0


def _support(rows: Rows, is_name: Test, is_value: Test | None) -> tuple[int, ...]:
    """How much speaks for a separator: the digits in its values, its lines, and an expected name that it sets apart."""
    width, split = _usual_width(rows), [cells for cells in rows if len(cells) > 1]
    named = any(abs(len(_trimmed(cells)) - width) <= 1 and any(map(is_name, cells)) for cells in split)
    if is_value:
        numbers = "".join(cell for cells in split for cell in cells if is_number(cell) and is_value(cell))
        return sum(map(str.isdecimal, numbers)), sum(any(map(is_value, cells)) for cells in split), named
    return sum(len(cells) == width for cells in split) + 3 * named, named


def _has_numbers(cells: list[str]) -> bool:
    """Whether a line holds numbers as a row does. pandas names an array's columns 0, 1, 2."""
    numbers = [cell for cell in cells if is_number(cell)]
    return bool(numbers) and (len(numbers) < 3 or numbers != [str(index) for index in range(len(numbers))])
