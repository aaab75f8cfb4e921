"""Working out from the training rows how to read each column, and the target."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fairswae._support.errors import InputError, require, warn
from fairswae.formats.tables.cells import is_number
from fairswae.formats.tables.groups import RowError, find_groups
from fairswae.tabular.data import values
from fairswae.tabular.data.columns import Columns
from fairswae.tabular.data.dates import are_dates, as_days, date_order
from fairswae.tabular.data.vectors import looks_like_lists

#: Of the rows that are looked at.
MAX_ROWS, MAX_CELLS = 100_000, 10_000_000
#: Of one column. The rarer ones count as unseen.
MAX_CATEGORIES = 250
#: Of one column, of all together, and the training rows that each needs.
MAX_RAMPS, ALL_RAMPS, ROWS_PER_RAMP = 32, 256, 500
#: A target of whole numbers with no more values than this is one of classes.
FEW_VALUES = 20
MAX_TARGET_CLASSES = 1000
ID_NAME = re.compile(r"(?i:(.*[\W_])?(id|uuid|guid)|index|row([\W_]?(id|no|number))?|unnamed: 0)|.*[a-z](Id|ID)")


class NothingToEncode(InputError):
    """No column varies."""


class Guess(NamedTuple):
    """The preparation, and a phrase for each of the table's columns that says how it is read."""

    columns: Columns
    account: dict[str, str]


class _Feature(NamedTuple):
    """One column's entries in the arguments of `Columns`."""

    name: str
    kind: str
    categories: list[str]
    scale: list[float]
    format: str


def find_id(frame: pd.DataFrame, names: Sequence[str]) -> str | None:
    """The first of these columns that is named like an id, and has another value in nearly every row."""
    return next((name for name in names if ID_NAME.fullmatch(name) and frame[name].nunique() >= 0.9 * len(frame)), None)


def guess_columns(
    frame: pd.DataFrame,
    train: NDArray[np.int64],
    categorical: Collection[str] = (),
    id_column: str | None = None,
    source: str = "",
    styles: Mapping[str, str] | None = None,
) -> Guess:
    """Decide how each column is read. Every column but the id is a feature, unless it has nothing to tell.

    Args:
        frame: All rows, whose spelling gives each column's kind and format.
        train: The indices of the rows whose values give the categories and the scales.
        categorical: Columns whose numbers stand for categories.
        id_column: The column that names the rows.
        source: A hash of the table.
        styles: How a file wrote the columns that were read from it as numbers.
    """
    count = min(MAX_ROWS, MAX_CELLS // max(frame.shape[1], 1))
    sample = frame.iloc[train if len(train) <= count else np.sort(np.random.default_rng(0).choice(train, count, False))]
    kinds = {
        name: ("category", []) if name in categorical else _kind(frame[name]) for name in frame if name != id_column
    }
    numeric = sum(kind != "category" and sample[name].nunique() > 2 for name, (kind, _) in kinds.items())
    ramps = min(MAX_RAMPS, ALL_RAMPS // max(numeric, 1), len(train) // ROWS_PER_RAMP)
    missing_words = {name: words for name, (kind, words) in kinds.items() if kind == "number"}
    styles = values.number_styles(frame, missing_words) | dict(styles or {})

    account = {id_column: "the id"} if id_column else {}
    kept: list[_Feature] = []
    incomplete = []
    numbers: NDArray[np.floating]
    for name, (kind, words) in kinds.items():
        if kind == "category":
            known, account[name] = _categories(sample[name])
            if known:
                kept.append(_Feature(name, kind, known, [], ""))
            elif looks_like_lists(frame[name]):
                warn(f"column {name!r} is left out: it holds no lists of numbers that can be read. Save them as such")
            continue
        if kind == "date":
            written = date_order(frame[name])
            numbers = as_days(sample[name], written)
        else:
            written = styles[name]
            numbers = values.as_numbers(sample[name], words, written)
        scale = _scale(name, numbers, ramps)
        gaps = float(np.isnan(numbers).mean())
        kept.append(_Feature(name, kind, words, scale, written))
        if 0 < gaps < 1:
            incomplete.append(name)
        account[name] = f"{kind}s" + (f", {_share(gaps)} missing" if gaps else "") + ", all alike" * (not scale[1])
        account[name] += f" (such as {', '.join(map(repr, words[:3]))})" if words else ""

    if not any(feature.kind == "category" or feature.scale[1] for feature in kept):
        raise NothingToEncode("no column is left to encode: each is constant, an id, or text that differs in every row")
    names, feature_kinds, categories, scales, formats = zip(*kept, strict=True)
    return Guess(Columns(names, feature_kinds, categories, scales, incomplete, id_column, source, formats), account)


def _kind(column: pd.Series) -> tuple[str, list[str]]:
    """With the few words that stand among numbers, such as "unknown"."""
    if column.dtype.kind in "fium":
        return "number", []
    if column.dtype.kind == "M":
        return "date", []
    chosen = isinstance(column.dtype, pd.CategoricalDtype)
    if column.dtype.kind == "b" or (chosen and column.cat.categories.dtype.kind in "fiub"):
        return "category", []
    codes, texts = values.texts_of(column)
    if are_dates(texts):
        return "date", []
    numeric = np.array([is_number(values.bare_number(text)) for text in texts])
    words = sorted({values.category_key(text) for text, own in zip(texts, numeric, strict=True) if text and not own})
    if not words:
        return ("category" if chosen and numeric.sum() <= MAX_CATEGORIES else "number"), []
    mostly = numeric.sum() > FEW_VALUES >= len(words) and numeric[codes].sum() >= np.array(texts, bool)[codes].sum() / 2
    return ("number", words) if mostly else ("category", [])


def _categories(column: pd.Series) -> tuple[list[str], str]:
    codes, texts = values.texts_of(column)
    counts = Counter[str]()
    for text, count in zip(texts, np.bincount(codes).tolist(), strict=True):
        counts[values.category_key(text)] += count
    enough = min(max(len(column) // 200, 2), 30)  # a network would only learn rarer ones by heart
    ranked = sorted(counts, key=lambda key: (-counts[key], key))
    known = [key for key in ranked if counts[key] >= enough][:MAX_CATEGORIES]
    if len(counts) == 1 or not any(known):
        return [], "left out, being the same in every row" if len(counts) == 1 else "left out, no value being frequent"
    named, rare = len(known) - ("" in known), len(set(counts) - {"", *known})
    phrase = f"{named} categor{'y' if named == 1 else 'ies'}" + (f" and {rare:,} rare" if rare else "")
    return known, phrase + (f", {_share(counts[''] / len(column))} missing" if counts[""] else "")


def _scale(name: str, numbers: NDArray, ramps: int) -> list[float]:
    """The median, a spread that outliers do not inflate, and knots at the quantiles of all but the commonest value."""
    exact = numbers[np.isfinite(values.as_float32(numbers))]
    if not len(exact):
        return [0.0, 0.0]
    numbers = values.as_float32(exact).astype(np.float64)
    spread = float(numbers.clip(*np.quantile(numbers, [0.005, 0.995])).std() or numbers.std())
    centre = float(np.float32(np.median(numbers)))
    if 0 < np.ptp(exact) < abs(centre) * 1e-5:
        warn(f"column {name!r} varies too little beside its size to be read well. Subtract {centre:.7g} from it")
    if spread < 1e-30 or not np.ptp(numbers):
        return [centre, 0.0]
    distinct, counts = np.unique(numbers, return_counts=True)
    if len(distinct) == 2 and set(distinct) == {0, 1}:  # like a category's indicator: a rare one is not blown up
        return [centre, 1.0]
    if ramps < 3 or len(distinct) < 3:
        return [centre, spread]
    others = numbers[numbers != distinct[counts.argmax()]]
    knots = np.unique([distinct[0], *np.quantile(others, np.linspace(0, 1, ramps + 1), method="nearest")])
    return [centre, spread, *knots[np.diff(knots, prepend=-np.inf) > 1e-6 * spread].tolist()]


def _share(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "under 1%"


def read_target(column: pd.Series) -> tuple[list[str], NDArray[np.float32]]:
    """The classes and each row's index among them; or the column's name and standardised numbers. NaN is unknown."""
    kind, words = _kind(column)
    if kind == "number":
        numbers = values.as_numbers(column, words)
        require(not np.isinf(numbers).any(), f"the target {column.name!r} holds an infinite number")
        distinct = np.unique(known := numbers[~np.isnan(numbers)])
        if len(distinct) > FEW_VALUES or (len(distinct) > 2 and (distinct % 1).any()):
            return [str(column.name)], ((numbers - known.mean()) / known.std()).astype(np.float32)
    codes, texts = values.texts_of(column)
    require(
        len(texts) <= MAX_TARGET_CLASSES,
        f"the target {column.name!r} has {len(texts):,} classes, past the limit of {MAX_TARGET_CLASSES:,}",
    )
    spelt = {values.category_key(text): text for text in sorted(texts, reverse=True)}
    texts = [spelt[values.category_key(text)] for text in texts]
    try:
        names, labels = find_groups({str(column.name): texts})
    except RowError as error:
        raise InputError(f"the target {column.name!r}: {error}") from error
    require(len(names) >= 2, f"the target {column.name!r} needs two values or more, but has one class or none: {names}")
    return names, np.where(labels < 0, np.nan, labels).astype(np.float32)[codes]
