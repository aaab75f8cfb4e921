"""A table as a data frame of numbers and categories, in little more memory than the result takes."""

from collections.abc import Collection, Iterator, Sequence
from itertools import islice

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import union_categoricals

from fairswae.errors import InputError, note, require
from fairswae.formats.tables.cells import read_numbers
from fairswae.formats.tables.reading import Table

_CELLS_AT_ONCE = 500_000


def read_frame(table: Table, text: Collection[int] = (), decimal: str | None = None) -> pd.DataFrame:
    """The frame's columns are the table's by position, and its index holds the rows' line numbers.

    A column of numbers and missing values becomes float64, with NaN. Any other, and those in `text`, become
    categories that are spelt as in the file, `NA` and the empty cell included. The `decimal` mark is found by default.
    """
    require(decimal in (None, ".", ","), f"the decimal mark must be . or , and not {decimal!r}")
    # For each column that may hold numbers, its values under each decimal mark that has fitted so far.
    numbers: dict[int, dict[str, list[NDArray[np.float64]]]] = {
        index: {mark: [] for mark in decimal or ".,"} for index in range(len(table.names)) if index not in text
    }
    lines = []
    for own_lines, columns in _chunks(table):
        lines.append(own_lines)
        for index, readings in numbers.items():
            _extend(readings, columns[index])
    require(lines, f"{table.path} has no rows")
    numbers = {index: readings for index, readings in numbers.items() if readings}
    certain = {mark for readings in numbers.values() if len(readings) == 1 for mark in readings}
    frame = _categories(table, [index for index in range(len(table.names)) if index not in numbers])
    for index in list(numbers):
        frame[index] = _choose(table, index, numbers.pop(index), certain)
    if "," in certain and not decimal:
        note(f"{table.path} is read with decimal commas")
    return pd.DataFrame(dict(sorted(frame.items())), index=np.concatenate(lines), copy=False)


def _chunks(table: Table) -> Iterator[tuple[NDArray[np.int64], NDArray[np.object_]]]:
    rows = table.rows()
    while chunk := list(islice(rows, _CELLS_AT_ONCE // max(len(table.names), 1) + 1)):
        yield np.array([line for line, _ in chunk]), np.array([cells for _, cells in chunk], object).T


def _extend(readings: dict[str, list[NDArray[np.float64]]], cells: NDArray[np.object_]) -> None:
    if not readings:
        return
    codes, distinct = pd.factorize(cells)
    marked = any(mark in "".join(distinct) for mark in ".,")
    values = None
    for mark in list(readings):
        if marked or values is None:
            found = read_numbers(distinct.tolist(), mark)
            values = None if found is None else found[codes]
        if values is None:
            del readings[mark]
        else:
            readings[mark].append(values)


def _choose(
    table: Table, index: int, readings: dict[str, list[NDArray[np.float64]]], certain: set[str]
) -> NDArray[np.float64]:
    """1,234 fits both marks. The other columns decide, or else the separator."""
    values = {mark: np.concatenate(parts) for mark, parts in readings.items()}
    if len(values) == 1 or np.array_equal(values["."], values[","], equal_nan=True):
        return next(iter(values.values()))
    if len(certain) == 1:
        return values[next(iter(certain))]
    has_commas = np.nansum(abs(values["."])) > np.nansum(abs(values[","]))
    if table.dialect.separator != ";" and not has_commas:
        return values["."]
    if table.dialect.separator == ";" and has_commas:
        return values[","]
    raise InputError(
        f"{table.path}: in column {table.listed([index])}, the {'comma' if has_commas else 'point'} may mark "
        "thousands or decimals. Name the decimal mark with --data.decimal=. or --data.decimal=,"
    )


def _categories(table: Table, wanted: Sequence[int]) -> dict[int, pd.Categorical | NDArray[np.float64]]:
    parts: dict[int, list[pd.Categorical]] = {index: [] for index in wanted}
    for _, columns in _chunks(table) if wanted else ():
        for index in wanted:
            codes, distinct = pd.factorize(columns[index])
            parts[index].append(pd.Categorical.from_codes(codes, pd.Index(distinct, object)))
    return {index: union_categoricals(own) for index, own in parts.items()}
