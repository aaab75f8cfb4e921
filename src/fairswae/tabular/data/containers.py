"""Whatever holds a table in memory, as a pandas frame."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse import issparse

from fairswae._support.errors import InputError, require, warn

MAX_COLUMNS = 16_384


def as_frame(values: Any, what: str = "X", prefix: str = "x") -> pd.DataFrame:
    """Convert a table to pandas. Numbers are not copied.

    Args:
        values: A frame of pandas, Arrow or Polars, a dict of columns, a list of dicts, an array or a tensor.
        what: What messages call it.
        prefix: Starts the names of columns that have none.

    Returns:
        A frame whose columns have distinct texts as names.
    """
    require(not issparse(values), f"{what} is sparse, which is not supported: pass {what}.toarray()")
    if isinstance(values, pd.Series):
        frame = values.to_frame(f"{prefix}0" if values.name is None else values.name)
    elif has_names(values):
        frame = _named_frame(values, what)
    else:
        array = as_array(values, what)
        require(array.ndim in (1, 2), f"{what} must have rows and columns, but has the shape {array.shape}")
        array = array[:, None] if array.ndim == 1 else array
        require_width(array.shape[1], what)
        frame = pd.DataFrame(array, columns=[f"{prefix}{index}" for index in range(array.shape[1])], copy=False)

    require_width(frame.shape[1], what)
    frame = frame.set_axis([str(name) for name in frame.columns], axis=1)
    twice = frame.columns[frame.columns.duplicated()]
    require(twice.empty, f"{what} has several columns named {min(twice, default='')!r}. Rename all but one")
    for name, dtype in frame.dtypes.items():
        if isinstance(dtype, pd.ArrowDtype):
            frame[name] = from_arrow(frame[name].array.__arrow_array__()).set_axis(frame.index)
        require(dtype.kind != "c", f"Complex data not supported, as in {what}")
    return frame


def has_names(values: Any) -> bool:
    """Whether a table's columns come with names."""
    if isinstance(values, list | tuple):
        return len(values) > 0 and isinstance(values[0], Mapping)
    is_structured = isinstance(values, np.ndarray) and values.dtype.names is not None
    return isinstance(values, pd.DataFrame | Mapping) or is_structured or _is_arrow(values) or _is_polars(values)


def require_width(columns: int, what: str) -> None:
    """Refuse a table with too many columns."""
    require(columns <= MAX_COLUMNS, f"{what} has more than the limit of {MAX_COLUMNS:,} columns")


def from_arrow(values: Any) -> Any:
    """Convert an Arrow table or column to pandas. Whole numbers beside a null keep all their digits."""
    return values.to_pandas(integer_object_nulls=True)


def as_array(values: Any, what: str) -> NDArray:
    """Convert an array, a tensor or a list of any of those to NumPy, in a dtype that pandas takes."""
    if hasattr(values, "detach"):
        values = values.detach().cpu()
        values = values.float() if values.is_floating_point() and values.itemsize < 4 else values
    is_list = isinstance(values, list | tuple)
    if is_list and len(values) and hasattr(values[0], "detach"):
        values = [as_array(row, what) for row in values]
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"the rows of {what} differ in length") from error
    if array.dtype.kind in "US" and is_list:  # NumPy has turned its numbers into text
        return np.asarray(values, object)
    if array.dtype.kind == "V":
        require(np.can_cast(array.dtype, np.float32), f"NumPy cannot read the numbers of {what}. Save them as float32")
        return array.astype(np.float32)
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def _is_arrow(values: Any) -> bool:
    return hasattr(values, "column_names")


def _is_polars(values: Any) -> bool:
    return hasattr(values, "get_columns")


def _named_frame(values: Any, what: str) -> pd.DataFrame:
    if isinstance(values, pd.DataFrame):
        return values
    if _is_arrow(values):
        return from_arrow(values)
    if _is_polars(values):  # its own conversion needs Arrow
        values = {column.name: column.to_numpy() for column in values.get_columns()}
    if not isinstance(values, Mapping):
        return pd.DataFrame(values)
    columns = {name: _as_column(column, what) for name, column in values.items()}
    require(len(set(map(len, columns.values()))) <= 1, f"the columns of {what} differ in length")
    return pd.DataFrame(columns)


def _as_column(values: Any, what: str) -> Any:
    """One value for each row. A row of a matrix is one value, and a lone value is one row."""
    if isinstance(values, list | tuple) and any(map(np.iterable, values[:100])):
        return list(values)
    array = np.atleast_1d(as_array(values, what))
    return array if array.ndim == 1 else list(array)


def is_indexed(values: Any) -> bool:
    """Whether rows come with an index of the user's own."""
    return isinstance(values, pd.DataFrame | pd.Series)


def beside(frame: pd.DataFrame, values: Any, what: str, other: str = "X", indexed: bool = False) -> pd.DataFrame:
    """Values that belong to a frame's rows: by position, unless both are `indexed` and their indices disagree."""
    require(not isinstance(values, str), f"{what} must hold a value for each row, such as table[{values!r:.100}]")
    own = as_frame(values, what, f"{what} ")
    require(len(own) == len(frame), f"{other} has {len(frame):,} rows, but {what} has {len(own):,}")
    if not (indexed and is_indexed(values)) or own.index.equals(frame.index):
        return own
    advice = f"To match them by position, pass {what}.to_numpy()"
    if own.index.is_unique and frame.index.is_unique and own.index.isin(frame.index).all():
        warn(f"{what} is in another order than {other}, so their rows are matched by their index. {advice}")
        return own.loc[frame.index]
    reset = any(side.index.equals(pd.RangeIndex(len(own))) for side in (own, frame))  # it identifies nothing
    require(reset, f"{what} and {other} have different indices, so they may be of different rows. {advice}")
    return own
