"""A data frame's column as texts, ids, categories or numbers, whatever its dtype."""

import re
import unicodedata
import warnings
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fairswae._support.errors import InputError, require, warn
from fairswae.formats.tables.cells import MISSING, PLAIN_STYLE, is_number, mark_in_style, read_numbers, style_of

_TRUTH_VALUES = {"true": "1", "false": "0"}


def texts_of(column: pd.Series) -> tuple[NDArray[np.intp], list[str]]:
    """Each row's index among the column's distinct cells, and those as trimmed text. A missing value is ""."""
    try:
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
    except TypeError:  # cells such as lists
        codes, distinct = pd.factorize(column.map(str), use_na_sentinel=False)
    texts = (cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell) for cell in distinct.tolist())
    return codes, ["" if text in MISSING else text for text in map(str.strip, texts)]


def ids_of(column: pd.Series) -> list[str]:
    """Each row's id as it was typed, or "" if it has none. The number 7.0 is the id 7.

    >>> ids_of(pd.Series(["007", 7.0, None, "NA"]))
    ['007', '7', '', 'NA']
    """
    return [_id_text(cell) for cell in column.astype(object).where(column.notna(), "")]


def _id_text(cell: Any) -> str:
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    return str(cell)


def category_key(text: str) -> str:
    """What spellings of one category share.

    >>> [category_key(text) for text in ("Self  Employed.", "3.0", "A")]
    ['self employed', '3', 'A']
    """
    text = " ".join(unicodedata.normalize("NFKC", text).split())
    text = re.sub(r"^(-?\d+)[.,]0$|(?<=\w\w)\.$", r"\1", text)
    return text.casefold() if text[1:] else text  # the case of a lone letter is often meant


def category_indices(column: pd.Series, categories: Sequence[str]) -> NDArray[np.float32]:
    """Each row's index among some `category_key`s, or -1. Failing its spelling, a cell is found by its value.

    >>> category_indices(pd.Series([1, 0, 2.5, 7]), ["false", "true", "2.50"]).tolist()
    [1.0, 0.0, 2.0, -1.0]
    """
    by_spelling = {key: index for index, key in enumerate(categories)}
    by_value = {_value_of(key): index for index, key in reversed(list(enumerate(categories)))}
    codes, texts = texts_of(column)
    keys = map(category_key, texts)
    indices = [by_spelling[key] if key in by_spelling else by_value.get(_value_of(key), -1) for key in keys]
    return np.array(indices, np.float32)[codes]


def _value_of(key: str) -> Decimal | str:
    key = _TRUTH_VALUES.get(key, key)
    return Decimal(key.replace(",", ".")) if re.fullmatch(r"[-+]?\d+([.,]\d+)?", key) else key


def bare_number(text: str) -> str:
    """A number without a spreadsheet's formatting. Other text stays as it is.

    >>> [bare_number(text) for text in ("($1,200.50)", "3.5-", "-7 €", "12%", "(none)")]
    ['-1,200.50', '-3.5', '-7', '12e-2', '(none)']
    """
    bare = re.sub(r" ?[$€£¥₹] ?", "", text, count=1)
    bare = re.sub(r"^\((.*)\)$|^(.*)-$", r"-\1\2", bare)
    bare = re.sub(r" ?%$", "e-2", bare)
    return bare if is_number(bare) else text


def as_numbers(column: pd.Series, words: Sequence[str] = (), style: str | None = None) -> NDArray[np.floating]:
    """Read a column of numbers. Other text is refused.

    Args:
        column: N numbers or texts.
        words: The `category_key`s that mean "missing".
        style: How the training table wrote this column, as from `number_styles`. It settles what `1,234` means.
            With None that is a thousand and more.

    Returns:
        (N,) numbers, with NaN for a missing one.
    """
    if column.dtype.kind in "fiub":
        return column.to_numpy(np.float64, na_value=np.nan)
    if column.dtype.kind == "m":
        return (column / pd.Timedelta(days=1)).to_numpy(np.float64, na_value=np.nan)
    codes, texts = _number_texts(column, words)
    return _read(texts, style, column.name)[codes]


def number_styles(frame: pd.DataFrame, words: Mapping[str, Sequence[str]]) -> dict[str, str]:
    """Find how some columns write their numbers. Where both decimal marks fit, the other columns decide, or it is ".".

    Args:
        frame: A table.
        words: For each of those columns, the `category_key`s that mean "missing".

    Returns:
        The `style_of` each.
    """
    styles = {}
    texts = {}
    for name in words:
        kind = frame[name].dtype.kind
        if kind in "fiubm":
            styles[name] = PLAIN_STYLE if kind == "f" else ""
        else:
            _, texts[name] = _number_texts(frame[name], words[name])
    fitting = {name: [mark for mark in ".," if read_numbers(own, mark) is not None] for name, own in texts.items()}
    proven = {marks[0] for marks in fitting.values() if len(marks) == 1}
    usual = "," if proven == {","} else "."
    for name, marks in fitting.items():
        styles[name] = style_of("".join(texts[name]), marks[0] if len(marks) == 1 else usual)
    return styles


def _number_texts(column: pd.Series, words: Sequence[str]) -> tuple[NDArray[np.intp], list[str]]:
    codes, texts = texts_of(column)
    texts = [bare_number(text) for text in texts]
    if words:
        texts = ["" if not is_number(text) and category_key(text) in words else text for text in texts]
    return codes, [_TRUTH_VALUES.get(text.lower(), text) for text in texts]


def _read(texts: list[str], style: str | None, name: object) -> NDArray[np.float64]:
    with_comma = next((text for text in texts if "," in text), None)
    stored = mark_in_style(style or "", "," if with_comma else ".")
    for mark in ",." if stored == "," else ".,":
        numbers = read_numbers(texts, mark)
        if numbers is None:
            continue
        is_open = with_comma and style is not None and not stored and mark == "."
        require(
            not is_open or read_numbers(texts, ",") is None,
            f"in column {name!r}, the comma of {with_comma!r:.100} may mark thousands or decimals, and the training "
            "table had none there. Pass the column as numbers",
        )
        return numbers
    odd = next((text for text in texts if read_numbers([text], ".") is None), "")
    raise InputError(f"column {name!r} holds numbers, but also {odd!r:.100}. Leave a missing value empty")


def as_float32(values: NDArray) -> NDArray[np.float32]:
    """What is too large becomes infinite."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return values.astype(np.float32, copy=False)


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
