"""Dates as people write them, read as days since the year 2000 began."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fairswae.errors import InputError, require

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
_ISO = re.compile(r"\d{4}-\d\d-\d\d" + _TIME)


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
