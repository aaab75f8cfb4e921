"""A table as a data frame of numbers and categories, in little more memory than the result takes."""

import re
from collections.abc import Collection, Iterator, Mapping
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import union_categoricals

from fairswae._support.errors import InputError, note, require, warn
from fairswae.formats.tables.cells import MISSING, is_number, mark_in_style, read_numbers, style_of
from fairswae.formats.tables.reading import Row, Table

Parts = dict[int, list[pd.Categorical]]

_CELLS_AT_ONCE = 50_000
_TOTAL = re.compile(r"(?:grand )?(?:totals?|sum|summe|gesamt|mean|average):?", re.I)


def read_frame(
    table: Table, text: Collection[int] = (), decimal: str | None = None, styles: Mapping[int, str] | None = None
) -> pd.DataFrame:
    """Read all rows, and set the table's `number_styles`.

    Args:
        table: The file.
        text: The columns to keep as text, even if they hold numbers.
        decimal: The decimal mark. It is found by default.
        styles: The `number_styles` of an earlier table, which settle what `1,234` means in this one.

    Returns:
        A frame whose columns are the table's by position, and whose index holds the rows' line numbers. A column of
        numbers and missing values is float64, with NaN. Any other is categories that are spelt as in the file, `NA`
        and the empty cell included.
    """
    require(decimal in (None, ".", ","), f"the decimal mark must be . or , and not {decimal!r}")
    # For each column that may hold numbers, its values under each decimal mark that has fitted so far.
    numbers: dict[int, dict[str, list[NDArray[np.float64]]]] = {
        index: {mark: [] for mark in decimal or ".,"} for index in range(len(table.names)) if index not in text
    }
    signs = dict.fromkeys(numbers, "")
    lines: list[NDArray[np.int64]] = []
    parts: Parts = {}
    for own_lines, columns in _chunks(table):
        for index, readings in numbers.items():
            signs[index] += _extend(readings, columns[index])
        if not lines:
            parts = {index: [] for index in range(len(columns)) if not numbers.get(index)}
        _extend_texts(parts, columns)
        lines.append(own_lines)
    require(lines, f"{table.path} has no rows")
    numbers = {index: readings for index, readings in numbers.items() if readings}
    proven = {index: next(iter(readings)) for index, readings in numbers.items() if len(readings) == 1}
    certain = set(proven.values())
    styles = styles or {}
    if any(styles.get(index) and styles[index][-2] != mark for index, mark in proven.items()):
        styles = {}  # this table was saved in another way
    late: Parts = {index: [] for index in range(len(table.names)) if index not in numbers and index not in parts}
    for _, columns in _chunks(table) if late else ():  # these began with numbers, whose spelling was not kept
        _extend_texts(late, columns)
    frame: dict[int, Any] = {index: union_categoricals(own) for index, own in (parts | late).items()}
    places = np.concatenate(lines)
    for index in frame.keys() - set(text):
        _mention_stray_text(table, index, frame[index], places)
    for index in list(numbers):
        values = {mark: np.concatenate(chunks) for mark, chunks in numbers.pop(index).items()}
        mark = _decimal_mark(table, index, values, certain, styles.get(index, ""))
        frame[index] = values[mark]
        table.number_styles[index] = style_of(signs[index], mark)
    if "," in certain and not decimal:
        note(f"{table.path} is read with decimal commas")
    return pd.DataFrame(dict(sorted(frame.items())), index=places, copy=False)


def _chunks(table: Table) -> Iterator[tuple[NDArray[np.int64], NDArray[np.object_]]]:
    rows = _data_rows(table)
    while chunk := list(islice(rows, _CELLS_AT_ONCE // max(len(table.names), 1) + 1)):
        yield np.array([line for line, _ in chunk]), np.array([cells for _, cells in chunk], object).T


def _data_rows(table: Table) -> Iterator[Row]:
    """Without a row of units under the header. A row of totals at the end is refused."""
    rows = table.rows()
    head = list(islice(rows, 20))
    if len(head) > 2:
        numeric = [all(map(is_number, column)) for column in zip(*(cells for _, cells in head[1:]), strict=True)]
        written = [(own, cell) for own, cell in zip(numeric, head[0][1], strict=True) if cell not in MISSING]
        if written and all(own and not is_number(cell) for own, cell in written):
            head = head[1:]
    line, cells = 0, [""]
    for row in chain(head, rows):
        line, cells = row
        yield row
    if _TOTAL.fullmatch(next(filter(None, cells), "")) and cells.count("") > head[0][1].count(""):
        raise table.error(line, "it seems to sum up the rows above it. Remove it")


def _extend(readings: dict[str, list[NDArray[np.float64]]], cells: NDArray[np.object_]) -> str:
    """Read more cells under each mark, and drop a mark that does not fit. Returns which of . and , they hold."""
    if not readings:
        return ""
    codes, distinct = pd.factorize(cells)
    written = "".join(cell for cell in distinct if cell not in MISSING)
    signs = "".join(sign for sign in ".," if sign in written)
    values = None
    for mark in list(readings):
        if not written.isascii() or signs or values is None:
            found = read_numbers(distinct.tolist(), mark)
            values = None if found is None else found[codes]
        if values is None:
            del readings[mark]
        else:
            readings[mark].append(values)
    return signs


def _decimal_mark(
    table: Table, index: int, values: dict[str, NDArray[np.float64]], certain: set[str], style: str
) -> str:
    """1,234 fits both marks. The earlier style decides, or else the other columns, or else the separator."""
    if len(values) == 1 or np.array_equal(values["."], values[","], equal_nan=True):
        return next(iter(values))
    has_commas = np.nansum(abs(values["."])) > np.nansum(abs(values[","]))
    if mark := mark_in_style(style, "," if has_commas else "."):
        return mark
    if len(certain) == 1:
        return next(iter(certain))
    if table.dialect.separator != ";" and not has_commas:
        return "."
    if table.dialect.separator == ";" and has_commas:
        return ","
    raise InputError(
        f"{table.path}: in column {table.listed([index])}, the {'comma' if has_commas else 'point'} may mark "
        "thousands or decimals. Name the decimal mark with --data.decimal=. or --data.decimal=,"
    )


def _extend_texts(parts: Parts, columns: NDArray[np.object_]) -> None:
    for index, own in parts.items():
        codes, distinct = pd.factorize(columns[index])
        own.append(pd.Categorical.from_codes(codes, pd.Index(distinct, object)))


def _mention_stray_text(table: Table, index: int, column: pd.Categorical, lines: NDArray[np.int64]) -> None:
    """One slip such as "about 40" turns a column of numbers into categories."""
    texts = column.categories
    words = list(islice((code for code, text in enumerate(texts) if not is_number(text) and text not in MISSING), 4))
    if 0 < len(words) <= min(3, len(texts) // 4):
        line = lines[(column.codes == words[0]).argmax()]
        warn(f"{table.path}: {table.listed([index])} is read as text, since line {line} has {texts[words[0]]!r:.60}")
