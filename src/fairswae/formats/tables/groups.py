"""Each row's group, from one column or from several that are crossed. Numbers can be cut into bands."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fairswae._support.errors import InputError, note, require, warn
from fairswae.formats.images.class_folders import class_order
from fairswae.formats.tables.cells import MISSING, is_number, plain_name, read_numbers

Bands = Mapping[str, Sequence[float]]

_INVISIBLE = re.compile("[\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff\xad]")
_UNTELLING = frozenset({"true", "false", "yes", "no", "y", "n"})


class Groups(NamedTuple):
    """The groups that occur, in order, and each row's index among them: -1 if its group is missing."""

    names: list[str]
    labels: NDArray[np.int64]


class RowError(InputError):
    """A fault in one row, whose place the caller can put in its own words."""

    def __init__(self, problem: str, row: int = 0) -> None:
        super().__init__(problem)
        self.row = row


def find_groups(
    columns: Mapping[str, Iterable[Any]], bands: Bands | None = None, missing: Collection[str] | None = None
) -> Groups:
    """Cross equally long columns, by their names. Spellings such as `day` and `day.` are one group.

    `bands` holds the edges at which to cut a column. `missing` holds the cells that mean no group, in place of the
    usual ones. An empty cell never is a group.

    >>> find_groups({"sex": ["F", "M", "NA"], "age": [39, 40, 41]}, {"age": [40]})
    Groups(names=['F & age under 40', 'M & age 40 and over'], labels=array([ 0,  1, -1]))
    """
    edges = {plain_name(name): list(own) for name, own in (bands or {}).items()}
    for name in bands or {}:
        known = plain_name(name) in map(plain_name, columns)
        require(known, f"bands cuts {name!r}, which is not among the group columns: {', '.join(map(repr, columns))}")
    names, labels = [""], np.zeros(1, np.int64)
    for title, cells in columns.items():
        own, codes = _one_column(title, cells, edges.get(plain_name(title)), missing)
        if len(columns) > 1:  # "1 & -1" would say nothing
            own = [f"{title}={name}" if is_number(name) or name.lower() in _UNTELLING else name for name in own]
        pairs = np.where((labels < 0) | (codes < 0), -1, labels * len(own) + codes)
        present = np.unique(pairs[pairs >= 0])
        names = [f"{names[pair // len(own)]} & {own[pair % len(own)]}".removeprefix(" & ") for pair in present.tolist()]
        labels = np.where(pairs < 0, -1, np.searchsorted(present, pairs))
    require(len(set(names)) == len(names), "two crossed groups get the same name. Take the ' & ' out of the cells")
    return Groups(names, labels)


def _one_column(
    title: str, cells: Iterable[Any], edges: list[float] | None, missing: Collection[str] | None
) -> tuple[list[str], NDArray[np.int64]]:
    seen: dict[str, int] = {}
    codes = np.fromiter((seen.setdefault(str(cell), len(seen)) for cell in cells), np.int64)
    first_rows = np.unique(codes, return_index=True)[1].tolist()
    texts = [" ".join(unicodedata.normalize("NFC", text).split()) for text in seen]
    if missing is None:
        # Beside + or !, the signs - and ? are labels.
        signs = any(len(text) == 1 and not text.isalnum() and text not in MISSING for text in texts)
        missing = {text for text in MISSING if len(text) != 1 or not signs}
    rows = {text: row for text, row in reversed(list(zip(texts, first_rows, strict=True))) if text not in missing}
    rows = dict(sorted(((text, row) for text, row in rows.items() if text), key=lambda item: item[1]))
    names, named = _spellings(rows) if edges is None else _bands(title, rows, edges)
    numbers = {name: number for number, name in enumerate(names)}
    return names, np.array([numbers[named[text]] if text in named else -1 for text in texts], np.int64)[codes]


def _bands(title: str, rows: dict[str, int], edges: list[float]) -> tuple[list[str], dict[str, str]]:
    rising = bool(edges) and np.isfinite(edges).all() and all(low < high for low, high in pairwise(edges))
    require(rising, f"the bands of {title!r} must be rising numbers, such as [20, 40, 60], got {edges}")
    texts = list(rows)
    point, comma = (read_numbers(texts, mark) for mark in ".,")
    values = comma if point is None else point
    unclear = point is not None and comma is not None and any("," in text for text in texts)
    if values is None or unclear or np.isnan(values).any():
        words = (text for text in texts if text in MISSING or not is_number(text))
        odd = next(words, None) or next((text for text in texts if "," in text), texts[0])
        raise RowError(f"{title} is cut into bands, but {odd!r:.100} is not a plain number", rows[odd])
    shown = [f"{edge:.12g}" for edge in edges]
    names = [f"under {shown[0]}", *(f"{low} to under {high}" for low, high in pairwise(shown)), f"{shown[-1]} and over"]
    names = [f"{title} {name}" for name in names]
    places = np.searchsorted(edges, values, side="right").tolist()
    return names, {text: names[place] for text, place in zip(texts, places, strict=True)}


def _spellings(rows: dict[str, int]) -> tuple[list[str], dict[str, str]]:
    """One name for texts that differ only by a slip. Letter case may be meant, so a difference in it is refused."""
    alike: dict[str, list[str]] = {}
    cased: dict[str, tuple[str, str]] = {}
    for text, row in rows.items():
        key = _without_slips(text)
        alike.setdefault(key, []).append(text)
        # Single letters are the classes of alphabets, where the case matters.
        other_key, other = cased.setdefault(key.casefold() if key[1:] else key, (key, text))
        if other_key != key:
            raise RowError(f"group {text!r:.100} is {other!r:.100} further up. Spell them alike", row)
    named: dict[str, str] = {}
    merged = []
    for key, texts in alike.items():
        whole = list(dict.fromkeys(map(_whole, texts)))
        name = key if key in whole else min(whole, key=lambda text: (len(text), text))
        named |= dict.fromkeys(texts, name)
        merged += [f"{text!r:.40} as {name!r:.40}" for text in whole if text != name]
    if merged:
        note(f"groups that are spelt in two ways count as one: {', '.join(merged[:5])}{', …' * (len(merged) > 5)}")
    _mention_accents(named.values())
    return class_order(named.values()), named


def _whole(text: str) -> str:
    return re.sub(r"^(-?\d+)[.,]00?$", r"\1", text)  # spreadsheets and pandas write 1 as 1.0; 1.000 may be 1000


def _without_slips(text: str) -> str:
    if not text.isascii():
        with suppress(UnicodeError):  # UTF-8 that was once opened as Windows-1252
            text = text.encode("cp1252").decode()
        text = re.sub("[\uff01-\uffee]+", lambda wide: unicodedata.normalize("NFKC", wide[0]), _INVISIBLE.sub("", text))
        text = re.sub("[\u2010-\u2015\u2212]", "-", text).replace("’", "'")
    text = re.sub(r"""^(['"])(.+)\1$|^'(?=\w)""", r"\2", text)
    text = re.sub(r"(?<=\w) ?[.,;:。、]$", "", text)
    return _whole(re.sub(r"(?<=[^\W\d_])[-_ ]+(?=[^\W\d_])", " ", text))


def _mention_accents(names: Iterable[str]) -> None:
    bare: dict[str, str] = {}
    for name in names:
        key = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", name))
        if len(key) > 3 and bare.setdefault(key, name) != name:
            warn(f"the groups {bare[key]!r:.100} and {name!r:.100} differ only in accents, and count as two")
            return
