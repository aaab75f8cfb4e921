"""A column of dates in any usual style, as days since the year 2000 began."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fairswae._support.errors import InputError, require
from fairswae.tabular.data.values import texts_of

DAY_FIRST = "day first"
MONTH_FIRST = "month first"
_TIME = r"(?:[T ](\d\d?:\d\d.*))?"
_ISO = re.compile(r"\d{4}-\d\d-\d\d" + _TIME)
#: What a date may look like, and its possible patterns, each with the order that it stands for where that is open.
_PATTERNS = {
    r"\d{4}[-/.]\d\d?[-/.]\d\d?": {"%Y %m %d": ""},
    r"\d\d?\. ?\d\d?\. ?\d{4}": {"%d %m %Y": ""},
    r"\d\d?[-/]\d\d?[-/]\d{4}": {"%d %m %Y": DAY_FIRST, "%m %d %Y": MONTH_FIRST},
    r"\d\d?/\d\d?/\d\d": {"%d %m %y": DAY_FIRST, "%m %d %y": MONTH_FIRST},
    r"\d\d?[- ][A-Za-z]{3,9}\.?[- ]\d\d(?:\d\d)?": {"%d %b %Y": "", "%d %b %y": ""},
    r"[A-Za-z]{3,9}\.? \d\d?,? \d{4}": {"%b %d %Y": ""},
}


def are_dates(texts: Sequence[str]) -> bool:
    """Whether all that are not empty are dates in one style, with or without a time.

    >>> are_dates(["5 Jan 2020", ""]), are_dates(["31.12.2024 10:30"]), are_dates(["40/40/40"])
    (True, True, False)
    """
    return any(texts) and (all(_ISO.fullmatch(text) for text in texts if text) or bool(_readings(texts)))


def date_order(column: pd.Series) -> str:
    """`DAY_FIRST` or `MONTH_FIRST` if a column's style leaves that open and its dates settle it, and otherwise ""."""
    if column.dtype.kind == "M":
        return ""
    orders = list(_readings(texts_of(column)[1]))
    return orders[0] if len(orders) == 1 else ""


def as_days(column: pd.Series, order: str = "") -> NDArray[np.float64]:
    """Read a column of dates.

    Args:
        column: N timestamps or texts.
        order: Settles dates whose day and month could change places. Without it they are refused.

    Returns:
        (N,) days, with NaN for a missing date.
    """
    if column.dtype.kind == "M":
        return _days_of(column)
    codes, texts = texts_of(column)
    dates = pd.to_datetime(pd.Series(texts), format="ISO8601", utc=True, errors="coerce")
    odd = [text for text, failed in zip(texts, dates.isna(), strict=True) if text and failed]
    if not odd:
        return _days_of(dates)[codes]

    readings = _readings(texts)
    if not readings:
        raise InputError(f"column {column.name!r} holds dates, but also {odd[0]!r:.100}. Write them all as 2024-12-31")
    if order in readings:
        return readings[order][codes]
    days, *others = readings.values()
    require(
        all(np.array_equal(days, other, equal_nan=True) for other in others),
        f"in column {column.name!r}, {odd[0]!r} may have the day or the month first. Write the dates as 2024-12-31",
    )
    return days[codes]


def _days_of(dates: pd.Series) -> NDArray[np.float64]:
    since = pd.to_datetime(dates, utc=True) - pd.Timestamp("2000-01-01", tz="UTC")
    return (since / pd.Timedelta(days=1)).to_numpy(np.float64, na_value=np.nan)


def _readings(texts: Sequence[str]) -> dict[str, NDArray[np.float64]]:
    """The days under each order that fits all the texts."""
    for shape, patterns in _PATTERNS.items():
        expression = re.compile(f"({shape}){_TIME}")
        if not all(expression.fullmatch(text) for text in texts if text):
            continue
        parts = pd.Series(texts).str.extract(expression).fillna("").astype(str)
        words = parts[0].map(lambda date: " ".join(word[: 3 + word.isdigit()] for word in re.findall(r"\w+", date)))
        times = _days_of(pd.to_datetime("2000-01-01 " + parts[1], format="mixed", utc=True, errors="coerce"))
        readings: dict[str, NDArray[np.float64]] = {}
        for pattern, order in patterns.items():
            days = _days_of(pd.to_datetime(words, format=pattern, errors="coerce")) + times
            if np.isnan(days).sum() == sum(not text for text in texts):
                readings.setdefault(order, days)
        return readings
    return {}
