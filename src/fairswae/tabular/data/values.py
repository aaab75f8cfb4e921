"""A data frame's columns as numbers, dates or categories, whatever their dtype."""

import re
import unicodedata
import warnings
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse import issparse

from fairswae._support.errors import InputError, require, warn
from fairswae.formats.tables.cells import MISSING, is_number, read_numbers

MAX_COLUMNS = 16_384
_TIME = r"(?:[T ](\d\d?:\d\d.*))?"
#: What a date may look like, and the orders that its parts may then have.
_ORDERS = {
    r"\d{4}[-/.]\d\d?[-/.]\d\d?": ["%Y %m %d"],
    r"\d\d?\. ?\d\d?\. ?\d{4}": ["%d %m %Y"],
    r"\d\d?[-/]\d\d?[-/]\d{4}": ["%d %m %Y", "%m %d %Y"],
    r"\d\d?/\d\d?/\d\d": ["%d %m %y", "%m %d %y"],
    r"\d\d?[- ][A-Za-z]{3,9}\.?[- ]\d\d(?:\d\d)?": ["%d %b %Y", "%d %b %y"],
    r"[A-Za-z]{3,9}\.? \d\d?,? \d{4}": ["%b %d %Y"],
}
_VECTOR = re.compile(r"\[\s*(?:[-+.\d]|nan)[-+.\deEnaif,\s]*\]")
_ISO = re.compile(r"\d{4}-\d\d-\d\d" + _TIME)


def as_frame(values: Any, what: str = "X", prefix: str = "x") -> pd.DataFrame:
    """A frame of any library, an array or a tensor as a pandas frame with text for names. Numbers are not copied."""
    require(not issparse(values), f"{what} is sparse, which is not supported: pass {what}.toarray()")
    if isinstance(values, pd.Series):
        values = values.to_frame(f"{prefix}0" if values.name is None else values.name)
    elif isinstance(values, dict):
        values = pd.DataFrame({name: np.asarray(column) for name, column in values.items()})
    elif hasattr(values, "column_names"):  # Arrow
        values = values.to_pandas()
    elif hasattr(values, "get_columns"):  # Polars
        values = pd.DataFrame({column.name: column.to_numpy() for column in values.get_columns()})
    if not isinstance(values, pd.DataFrame):
        array = _as_array(values, what)
        require(array.ndim in (1, 2), f"{what} must have rows and columns, but has the shape {array.shape}")
        array = array[:, None] if array.ndim == 1 else array
        require(array.shape[1] <= MAX_COLUMNS, f"{what} has more than the limit of {MAX_COLUMNS:,} columns")
        values = pd.DataFrame(array, columns=[f"{prefix}{index}" for index in range(array.shape[1])], copy=False)
    frame = values.set_axis([str(name) for name in values.columns], axis=1)
    require(frame.shape[1] <= MAX_COLUMNS, f"{what} has more than the limit of {MAX_COLUMNS:,} columns")
    require(all(dtype.kind != "c" for dtype in frame.dtypes), f"Complex data not supported, as in {what}")
    twice = frame.columns[frame.columns.duplicated()]
    require(twice.empty, f"{what} has several columns named {min(twice, default='')!r}. Rename all but one")
    return frame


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


def spread_vectors(frame: pd.DataFrame, known: Collection[str] = ()) -> pd.DataFrame:
    """A column that holds a list of numbers in each row, also as text, becomes the columns NAME_0, NAME_1, ….

    Args:
        known: The columns of a trained model, which decide if they have either form.
    """
    parts = {}
    for name in (name for name, dtype in frame.dtypes.items() if dtype.kind == "O" and name not in known):
        first = next((cell for cell in frame[name].iloc[:100] if _is_vector(cell)), None)
        # A few texts such as [18, 25] are more likely bands of a number.
        if first is None or (isinstance(first, str) and f"{name}_0" not in known and frame[name].nunique() <= 20):
            continue
        rows = [_numbers_in(cell, name) if _is_vector(cell) else None for cell in frame[name]]
        odd = [cell for cell, row in zip(frame[name], rows, strict=True) if row is None and str(cell) not in MISSING]
        require(not odd, f"column {name!r} holds lists of numbers, but also {(odd or [''])[0]!r:.60}")
        (width, *others) = {len(row) for row in rows if row is not None}
        require(not others, f"the lists in column {name!r} differ in length")
        numbers = np.stack([np.full(width, np.nan, np.float32) if row is None else row for row in rows])
        parts[name] = as_frame(numbers, f"column {name!r}", f"{name}_").set_axis(frame.index)
    return as_frame(pd.concat([parts.get(name, frame[[name]]) for name in frame], axis=1)) if parts else frame


def _is_vector(cell: Any) -> bool:
    if isinstance(cell, str):
        return _VECTOR.fullmatch(cell) is not None
    listed = isinstance(cell, list | tuple) or getattr(cell, "ndim", 0) == 1
    return listed and len(cell) > 0 and hasattr(cell[0], "__float__") and not isinstance(cell[0], str)


def _numbers_in(cell: Any, name: str) -> NDArray[np.float32]:
    if isinstance(cell, str):
        require("..." not in cell, f"the lists in column {name!r} were cut short when saved. Save the table as Parquet")
        cell = cell[1:-1].replace(",", " ").split()
    try:
        return np.asarray(cell, np.float32)
    except (ValueError, TypeError) as error:
        raise InputError(f"the lists in column {name!r} hold something else than numbers") from error


def first_copies(frame: pd.DataFrame, labels: NDArray) -> NDArray[np.intp]:
    """For each row, the first that it repeats, or itself. A split must keep those together.

    Rows are equal by chance in a table of a few categories. They count as repeats only if they have a measurement in
    common, are of many kinds, and agree on the group.
    """
    rows = np.arange(len(frame))
    measured = [name for name in frame.select_dtypes("floating") if (frame[name].iloc[:1000] % 1 > 0).any()]
    if not measured or frame[measured[0]].is_unique:
        return rows
    kinds = pd.factorize(pd.util.hash_pandas_object(frame, index=False))[0]
    firsts = np.unique(kinds, return_index=True)[1][kinds]
    repeats = firsts != rows
    if kinds.max() < 50 or repeats.mean() < 0.02 or (labels[firsts] == labels)[repeats].mean() < 0.98:
        return rows
    warn(f"{repeats.sum():,} rows repeat others, so each stays on the same side of the split as its first copy")
    return firsts


def _as_array(values: Any, what: str) -> NDArray:
    if hasattr(values, "detach"):
        values = values.detach().cpu()
        values = values.float() if values.is_floating_point() and values.itemsize < 4 else values
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"the rows of {what} differ in length") from error
    if array.dtype.kind in "US" and isinstance(values, list | tuple):  # NumPy has turned its numbers into text
        return np.asarray(values, object)
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def texts_of(column: pd.Series) -> tuple[NDArray[np.intp], list[str]]:
    """Each row's index among the column's distinct cells, and those as trimmed text. A missing value is ""."""
    try:
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
    except TypeError:  # cells such as lists
        codes, distinct = pd.factorize(column.map(str), use_na_sentinel=False)
    texts = (cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell) for cell in distinct.tolist())
    return codes, ["" if text in MISSING else text for text in map(str.strip, texts)]


def category_key(text: str) -> str:
    """What spellings of one category share.

    >>> [category_key(text) for text in ("Self  Employed.", "3.0", "A")]
    ['self employed', '3', 'A']
    """
    text = " ".join(unicodedata.normalize("NFKC", text).split())
    text = re.sub(r"^(-?\d+)[.,]0$|(?<=\w\w)\.$", r"\1", text)
    return text.casefold() if text[1:] else text  # the case of a lone letter is often meant


def as_days(column: pd.Series) -> NDArray[np.float64]:
    """Days since the year 2000 began, or NaN."""
    if column.dtype.kind == "M":
        return days_of(column)
    codes, texts = texts_of(column)
    return read_days(texts, column.name)[codes]


def bare_number(text: str) -> str:
    """A number without a spreadsheet's formatting. Other text stays as it is.

    >>> [bare_number(text) for text in ("($1,200.50)", "3.5-", "-7 €", "12%", "(none)")]
    ['-1,200.50', '-3.5', '-7', '12e-2', '(none)']
    """
    bare = re.sub(r" ?[$€£¥₹] ?", "", text, count=1)
    bare = re.sub(r"^\((.*)\)$|^(.*)-$", r"-\1\2", bare)
    bare = re.sub(r" ?%$", "e-2", bare)
    return bare if is_number(bare) else text


def as_numbers(column: pd.Series, words: Sequence[str] = ()) -> NDArray[np.floating]:
    """NaN stands for a missing value, and for any of the `words`. Other text is refused."""
    if column.dtype.kind in "fiub":
        return column.to_numpy(np.float64, na_value=np.nan)
    if column.dtype.kind == "m":
        return (column / pd.Timedelta(days=1)).to_numpy(np.float64, na_value=np.nan)
    codes, texts = texts_of(column)
    known, texts = set(words), [bare_number(text) for text in texts]
    texts = ["" if known and not is_number(text) and category_key(text) in known else text for text in texts]
    values = read_numbers(texts, ".")
    values = read_numbers(texts, ",") if values is None else values
    if values is None:
        odd = next((text for text in texts if read_numbers([text], ".") is None), "")
        raise InputError(f"column {column.name!r} holds numbers, but also {odd!r:.100}. Leave a missing value empty")
    return values[codes]


def as_float32(values: NDArray) -> NDArray[np.float32]:
    """What is too large becomes infinite."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return values.astype(np.float32, copy=False)


def are_dates(texts: Sequence[str]) -> bool:
    """Whether all that are not empty are dates in one style, with or without a time.

    >>> are_dates(["5 Jan 2020", ""]), are_dates(["31.12.2024 10:30"]), are_dates(["40/40/40"])
    (True, True, False)
    """
    return any(texts) and (all(_ISO.fullmatch(text) for text in texts if text) or bool(_readings(texts)))


def days_of(dates: pd.Series) -> NDArray[np.float64]:
    """Of a column of timestamps. NaN stands for a missing one."""
    since = pd.to_datetime(dates, utc=True) - pd.Timestamp("2000-01-01", tz="UTC")
    return (since / pd.Timedelta(days=1)).to_numpy(np.float64, na_value=np.nan)


def read_days(texts: Sequence[str], column: object) -> NDArray[np.float64]:
    """Of the texts of a column. Where day and month could change places, they are refused."""
    dates = pd.to_datetime(pd.Series(texts), format="ISO8601", utc=True, errors="coerce")
    odd = [text for text, failed in zip(texts, dates.isna(), strict=True) if text and failed]
    if not odd:
        return days_of(dates)
    if not (readings := _readings(texts)):
        raise InputError(f"column {column!r} holds dates, but also {odd[0]!r:.100}. Write them all as 2024-12-31")
    require(
        np.array_equal(readings[0], readings[-1], equal_nan=True),
        f"in column {column!r}, {odd[0]!r} may have the day or the month first. Write the dates as 2024-12-31",
    )
    return readings[0]


def _readings(texts: Sequence[str]) -> list[NDArray[np.float64]]:
    """The days under each order that fits all the texts."""
    for shape, orders in _ORDERS.items():
        pattern = re.compile(f"({shape}){_TIME}")
        if all(pattern.fullmatch(text) for text in texts if text):
            parts = pd.Series(texts).str.extract(pattern).fillna("").astype(str)
            words = parts[0].map(lambda date: " ".join(word[: 3 + word.isdigit()] for word in re.findall(r"\w+", date)))
            times = pd.to_datetime("2000-01-01 " + parts[1], format="mixed", utc=True, errors="coerce")
            found = (days_of(pd.to_datetime(words, format=own, errors="coerce")) + days_of(times) for own in orders)
            return [days for days in found if np.isnan(days).sum() == sum(not text for text in texts)]
    return []
