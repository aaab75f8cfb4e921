"""How a table's columns become a network's inputs. It is plain data, so a checkpoint keeps it."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from fairswae._support.errors import InputError, require
from fairswae.formats.tables.cells import plain_name
from fairswae.tabular.data import values
from fairswae.tabular.data.containers import as_frame, has_names
from fairswae.tabular.data.dates import as_days
from fairswae.tabular.data.vectors import spread_vectors

KINDS = ("number", "date", "category")
MAX_FEATURES = 50_000
#: Standardised numbers bend towards a logarithm beyond about this, and stop at the limit.
BEND, LIMIT = 3.0, 10.0
_CELLS_AT_ONCE = 4_000_000


class Columns(nn.Module):
    """Turns a table into rows of floats, and those into features. A DataModule works out its arguments.

    In a row, a category is its index in `categories`, or -1 for any other, and a missing number is NaN. The features
    are the standardised numbers, flags for missing ones, indicators of the categories, and last the ramps, each of
    which rises by one between two knots. Ramps let a small network tell close values apart.

    Args:
        names: Of the columns, in the order of a row.
        kinds: "number", "date" or "category" for each.
        categories: For a column of categories, the known ones. For one of numbers, the words that mean "missing".
        scales: For a column of numbers or dates, its centre, its spread and then its knots.
        incomplete: The columns of numbers or dates that get a flag.
        id_column: The column that names the rows, which `encode` copies.
        source: A hash of the table that all this was found on.
        formats: How that table wrote each column: by an example such as "1.234,5" for numbers, as "day first" or
            "month first" for dates, or "". It settles what text such as 1,234 or 03/04/2020 means in later tables.
    """

    formats: list[str] | None = None  # a pickle of release 0.3 or earlier has none
    numeric: Tensor
    flagged: Tensor
    centres: Tensor
    spreads: Tensor
    factors: Tensor
    coded: Tensor
    levels: Tensor
    ramped: Tensor
    ramps: Tensor

    def __init__(
        self,
        names: Sequence[str],
        kinds: Sequence[str],
        categories: Sequence[Sequence[str]],
        scales: Sequence[Sequence[float]],
        incomplete: Sequence[str] = (),
        id_column: str | None = None,
        source: str = "",
        formats: Sequence[str] | None = None,
    ) -> None:
        super().__init__()
        whole = 0 < len(names) == len(kinds) == len(categories) == len(scales) and set(kinds) <= set(KINDS)
        require(whole, "Columns needs a kind, categories and a scale for each name")
        self.names, self.kinds, self.incomplete = list(names), list(kinds), list(incomplete)
        self.categories, self.scales = [list(own) for own in categories], [list(own) for own in scales]
        self.id_column, self.source = id_column, source
        require(formats is None or len(formats) == len(names), "Columns needs a format for each name, or none at all")
        self.formats = None if formats is None else list(formats)
        self._numbers = numbers = [index for index, kind in enumerate(kinds) if kind != "category"]
        self._coded = coded = [index for index, kind in enumerate(kinds) if kind == "category"]
        sound = all(len(scales[i]) >= 2 and all(a < b for a, b in pairwise(scales[i][2:])) for i in numbers)
        require(sound and all(categories[i] for i in coded), "Columns lacks a column's scale or its categories")
        flags = set(incomplete)
        flagged = [index for index in numbers if names[index] in flags]
        levels = [(index, level) for index in coded for level in range(len(categories[index]))]
        ramps = [(place, *ends) for place, index in enumerate(numbers) for ends in pairwise(scales[index][2:])]
        #: The number of features before the ramps, which are those that a decoder rebuilds, and the number of all.
        self.rebuilt = len(numbers) + len(flagged) + len(levels)
        self.width = self.rebuilt + len(ramps)
        require(self.width <= MAX_FEATURES, f"the columns give more than the limit of {MAX_FEATURES:,} features")
        indices = {"numeric": numbers, "flagged": flagged, "coded": [index for index, _ in levels]}
        for name, own in (indices | {"ramped": [place for place, _, _ in ramps]}).items():
            self.register_buffer(name, torch.tensor(own, dtype=torch.long), persistent=False)
        numerals = {
            "centres": [scales[index][0] for index in numbers],
            "spreads": [scales[index][1] for index in numbers],
            "factors": [1 / scales[index][1] if scales[index][1] else 0.0 for index in numbers],
            "levels": [level for _, level in levels],
            "ramps": [[low for _, low, _ in ramps], [1 / (high - low) for _, low, high in ramps]],
        }
        for name, numeral in numerals.items():
            self.register_buffer(name, torch.tensor(numeral, dtype=torch.float32), persistent=False)

    @classmethod
    def plain(cls, count: int) -> "Columns":
        """For rows of numbers that are standardised already."""
        return cls([f"x{index}" for index in range(count)], ["number"] * count, [[]] * count, [[0.0, 1.0]] * count)

    def forward(self, rows: Tensor) -> Tensor:
        """(N, C) rows → (N, width) features."""
        rows, parts = rows.to(self.centres.dtype), []
        if self._numbers:
            numbers = rows.index_select(1, self.numeric) if self._coded else rows
            numbers = torch.where(numbers.isnan(), self.centres, numbers)
            scaled = ((numbers - self.centres) * self.factors / BEND).nan_to_num()
            bent = scaled.sign() * (scaled.abs() + (scaled.square() + 1).sqrt()).log()  # asinh, which is slower
            parts.append((BEND * bent).clamp(-LIMIT, LIMIT))
        if self.incomplete:
            parts.append(rows.index_select(1, self.flagged).isnan().to(rows.dtype))
        if self._coded:
            parts.append((rows.index_select(1, self.coded) == self.levels).to(rows.dtype))
        if self.width > self.rebuilt:
            risen = (
                torch.cat([self.centres[None], numbers]).index_select(1, self.ramped) - self.ramps[0]
            ) * self.ramps[1]
            risen = risen.clamp(0, 1)
            parts.append(risen[1:] - risen[:1])
        return torch.cat(parts, 1)

    def invert(self, features: Tensor) -> Tensor:
        """(N, rebuilt) features → the nearest (N, C) rows. No value in them is missing."""
        count = len(self._numbers)
        rising = (features[:, :count] / BEND).exp()
        parts = [self.centres + self.spreads * BEND * (rising - 1 / rising) / 2]
        start = count + len(self.flagged)
        for index in self._coded:
            stop = start + len(self.categories[index])
            parts.append(features[:, start:stop].argmax(1, keepdim=True).to(features.dtype))
            start = stop
        return torch.cat(parts, 1)[:, np.argsort(self._numbers + self._coded).tolist()]

    def rows(self, table: Any, what: str = "the table") -> NDArray[np.floating]:
        """Read a table as the training table was read.

        Args:
            table: Anything with these columns, which are found by name. If it has no names, they come in order.
            what: What messages call it.

        Returns:
            (N, C) floats.
        """
        frame = spread_vectors(as_frame(table, what), trained=self.names)
        if not has_names(table) and frame.shape[1] == len(self.names):
            frame = frame.set_axis(self.names, axis=1)
        found = self.find(list(frame.columns), what)
        frame = frame if found == list(frame.columns) else frame[found]
        dtypes = set(frame.dtypes)
        if set(self.kinds) == {"number"} and len(dtypes) == 1 and dtypes <= {np.dtype(f"f{n}") for n in (2, 4, 8)}:
            rows = frame.to_numpy()  # not a copy, since embeddings can fill the memory
        else:
            rows = np.empty(frame.shape, np.float32)
            for index, name in enumerate(found):
                rows[:, index] = values.as_float32(self._read(index, frame[name]))
        step = math.ceil(_CELLS_AT_ONCE / rows.shape[1])
        for start in range(0, len(rows), step):
            for row, column in np.argwhere(np.isinf(values.as_float32(rows[start : start + step])))[:1]:
                place = f"{frame.index.name or 'row'} {frame.index[start + row]}"
                raise InputError(f"{what}, {place}: {found[column]!r} is infinite, or too large for float32")
        return rows

    def find(self, names: Sequence[str], what: str) -> list[str]:
        """Ours among a table's names, in our order. Letter case and punctuation count only to tell two apart."""
        exact, alike = set(names), dict[str, list[str]]()
        for name in exact - set(self.names):
            alike.setdefault(plain_name(name), []).append(name)
        found = {name: [name] if name in exact else alike.get(plain_name(name), []) for name in self.names}
        absent = [name for name, own in found.items() if len(own) != 1]
        require(not absent, f"{what} lacks columns that the model was trained on: {', '.join(map(repr, absent)):.400}")
        return [own[0] for own in found.values()]

    @property
    def category_names(self) -> list[str]:
        """The columns of categories, which a file must give as they are spelt."""
        return [name for name, kind in zip(self.names, self.kinds, strict=True) if kind == "category"]

    @property
    def number_styles(self) -> dict[str, str]:
        """The formats of the columns of numbers, by name."""
        described = zip(self.names, self.kinds, self.formats or (), strict=False)
        return {name: style for name, kind, style in described if kind == "number"}

    def _read(self, index: int, column: pd.Series) -> NDArray:
        written = None if self.formats is None else self.formats[index]
        if self.kinds[index] == "date":
            return as_days(column, written or "")
        if self.kinds[index] == "number":
            return values.as_numbers(column, self.categories[index], written)
        return values.category_indices(column, self.categories[index])
