"""A column that holds a list of numbers in each row, as embeddings are stored, becomes NAME_0, NAME_1 and so on."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fairswae._support.errors import InputError, require
from fairswae.formats.tables.cells import MISSING, is_number, plain_name
from fairswae.tabular.data.containers import as_array, as_frame, require_width

#: The rows in which a list is looked for, among those that have a value.
LOOKED_AT = 100
#: A column with no more distinct texts such as [18, 25] is more likely bands of a number.
MAX_BANDS = 20
#: What Python writes around a list's numbers, or around the list.
_WRAPPING = re.compile(r"""\b(?:np\.float\d+|np\.u?int\d+|array|tensor)\(|,\s*(?:dtype|device)=[^,)]*|[)'"]""")
_NO_VALUE = re.compile("None|null|NaN")
_LIST = re.compile(r"\[[\s\[]*(?:[-+.\d]|nan)[-+.\deEnaif,\s\[\]]*\]")


def spread_vectors(
    frame: pd.DataFrame, untouched: Collection[str] = (), trained: Collection[str] | None = None
) -> pd.DataFrame:
    """Replace each column of lists, which may be written as text, by a column for each place in them.

    Args:
        frame: A table.
        untouched: The names of columns to leave as they are.
        trained: The columns of a trained model. Exactly the lists that it was trained on are then spread.

    Returns:
        The table, with the same rows.
    """
    names = [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"]
    plain_untouched = set(map(plain_name, untouched))
    names = [name for name in names if plain_name(name) not in plain_untouched]

    trained = None if trained is None else set(trained)
    widths: dict[str, int] = {}
    for name in names:
        width = _found_width(frame[name]) if trained is None else _trained_width(frame, name, trained)
        if width:
            widths[name] = width
    if not widths:
        return frame
    require_width(frame.shape[1] + sum(widths.values()) - len(widths), f"with the lists in {min(widths)!r}, the table")
    parts = [_spread(frame[name], widths[name]) if name in widths else frame[[name]] for name in frame]
    return as_frame(pd.concat(parts, axis=1))


def looks_like_lists(column: pd.Series) -> bool:
    """Whether the first value is a container, or a text in brackets."""
    for cell in column.dropna().iloc[:1]:
        return bool(re.fullmatch(r"\w*[\[({].*[\])}]", cell, re.S)) if isinstance(cell, str) else np.iterable(cell)
    return False


def _found_width(column: pd.Series) -> int:
    """The length of the lists, or 0 if the column holds none."""
    filled = column.dropna()
    if isinstance(column.dtype, pd.CategoricalDtype):
        filled = filled[~filled.isin(MISSING)]
    for cell in filled.iloc[:LOOKED_AT]:
        if isinstance(cell, str) and _LIST.fullmatch(_unwrapped(cell)) and column.nunique() <= MAX_BANDS:
            return 0
        numbers = _numbers_in(cell, column.name)
        if numbers is not None:
            return len(numbers)
    return 0


def _trained_width(frame: pd.DataFrame, name: str, trained: Collection[str]) -> int:
    if name in trained or f"{name}_0" in frame:
        return 0
    stem = plain_name(name)
    parts = (own.rpartition("_") for own in trained)
    is_list = any(place.isdecimal() and plain_name(start) == stem for start, _, place in parts)
    if not is_list:
        return 0
    lists = (_numbers_in(cell, name) for cell in frame[name])
    first = next((numbers for numbers in lists if numbers is not None), None)
    return sum(plain_name(own.rpartition("_")[0]) == stem for own in trained) if first is None else len(first)


def _spread(column: pd.Series, width: int) -> pd.DataFrame:
    name = column.name
    matrix = np.full((len(column), width), np.nan, np.float32)
    for row, cell in enumerate(column):
        numbers = _numbers_in(cell, name)
        if numbers is not None:
            require(len(numbers) == width, f"the lists in column {name!r} differ in length")
            matrix[row] = numbers
        elif str(cell) not in MISSING:
            raise InputError(f"column {name!r} holds lists of numbers, but also {cell!r:.60}")
    return as_frame(matrix, f"column {name!r}", f"{name}_").set_axis(column.index)


def _unwrapped(text: str) -> str:
    return _NO_VALUE.sub("nan", _WRAPPING.sub("", text))


def _numbers_in(cell: Any, name: object) -> NDArray[np.float32] | None:
    """A list's numbers, however deep they lie in it. None if the cell is no list, or starts with something else."""
    if isinstance(cell, str):
        text = _unwrapped(cell)
        if not _LIST.fullmatch(text):
            return None
        require("..." not in text, f"the lists in column {name!r} were cut short when saved. Save the table as Parquet")
        cell = re.findall(r"[^\[\],\s]+", text)
    elif not (isinstance(cell, list | tuple) or getattr(cell, "ndim", 0) > 0) or not len(cell):
        return None

    values = as_array(cell, f"column {name!r}").ravel()
    if values.dtype == object and len(values) and np.ndim(values[0]):  # Arrow gives lists of lists so
        values = np.concatenate(values)
    try:
        return values.astype(np.float32)
    except (ValueError, TypeError) as error:
        if not is_number(str(values[0])):
            return None
        raise InputError(f"the lists in column {name!r} hold something else than numbers") from error
