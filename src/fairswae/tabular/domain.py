"""The domain of tables."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from fairswae._support.errors import require, warn
from fairswae._support.ranks import local_rows
from fairswae._support.seeding import seeded
from fairswae.autoencoder.domain import Domain, Encoding, Shape
from fairswae.autoencoder.terms.reconstruction import Huber
from fairswae.config.specs import describe
from fairswae.sliced.sorting import on_host
from fairswae.tabular.data.columns import Columns
from fairswae.tabular.data.guessing import ID_NAME
from fairswae.tabular.data.sources import find_columns, is_array, listed, read_rows, text_columns
from fairswae.tabular.keyed_noise import keyed_codes

#: A larger share of a column that is new to the model suggests another spelling, or another table.
MANY_UNSEEN = 0.5


def table_domain(shape: Shape, columns: Columns | None) -> tuple[Domain, Columns]:
    """Make the default domain of rows with one axis.

    Args:
        shape: (C,), the number of columns.
        columns: How they are prepared. By default they are numbers that are standardised already.

    Returns:
        The domain, and the columns that it uses.
    """
    columns = Columns.plain(shape[0]) if columns is None else columns
    require(isinstance(columns, Columns), f"columns must be a Columns, not a {type(columns).__name__}")
    require(len(columns.names) == shape[0], f"columns has {len(columns.names)} names, but a row has {shape[0]}")
    return Vectors(columns), columns


class Vectors(Domain):
    """Rows of a table. The networks see them as the features that its `Columns` make."""

    networks_advice = ". A table needs VectorEncoder and VectorDecoder, as in --config table"

    def __init__(self, columns: Columns) -> None:
        self.columns = columns

    @property
    def is_default(self) -> bool:
        return type(self) is Vectors

    @property
    def default_loss(self) -> nn.Module:
        return Huber(len(self.columns.names))

    def shapes(self, row: Shape) -> tuple[Shape, Shape]:
        return (self.columns.width,), (self.columns.rebuilt,)

    def accept(self, values: Any, shape: Shape) -> Tensor:
        """A tensor holds stored rows already. Anything else is read as a table."""
        if not isinstance(values, Tensor):
            return torch.from_numpy(np.array(self.columns.rows(values), np.float32))
        require(not on_host(values) or not values.isinf().any(), "the rows hold an infinite value")
        return super().accept(values, shape)

    def prepare(self, values: Tensor, dtype: torch.dtype, channels_last: bool) -> Tensor:
        return self.columns(values).to(dtype)

    def jittered(self, inputs: Tensor, amount: float, total: int, seed: int) -> Tensor:
        """Gaussian noise on every feature. It grows with the measured columns, since a network averages over them."""
        measured = sum(len(scale) > 1 and scale[1] not in (0, 1) for scale in self.columns.scales)
        with seeded(seed, device=inputs.device):
            noise = inputs.new_empty(total, inputs.shape[1]).normal_()[local_rows(total)]
        return inputs.add(noise, alpha=min(amount * math.sqrt(max(measured, 1)), 1.0))

    def wanted(self, inputs: Tensor) -> Tensor:
        return inputs[:, : self.columns.rebuilt]

    def output(self, raw: Tensor) -> Tensor:
        return self.columns.invert(raw)

    def export_facts(self) -> dict[str, Any]:
        return {"columns": describe(self.columns)["init_args"]}

    def encode_files(self, job: Encoding) -> tuple[Tensor, str, Sequence[Any]]:
        require(job.sources, "no table was given")
        columns = self.columns
        id_column, encoding, decimal = job.reading.values()
        wanted = listed(id_column) or listed(columns.id_column)
        parts, titles, ids = [], [], list[str | int]()
        for path in job.sources:
            texts = [*text_columns(columns), *wanted]
            frame, _ = read_rows(path, columns.names, texts, encoding, decimal, ID_NAME.fullmatch, numbered=True)
            bare = is_array(path) and frame.shape[1] == len(columns.names) and not set(columns.names) <= set(frame)
            frame = frame.set_axis(columns.names, axis=1) if bare else frame
            parts.append(columns.rows(frame, str(path)))
            _mention_unseen(columns, parts[-1], path)
            found = find_columns(frame, wanted, str(path), needed=id_column is not None)
            found = found or [name for name in frame if ID_NAME.fullmatch(name) and name not in columns.names]
            titles.append(found[0] if found else "row")
            ids += _cells(frame[found[0]]) if found else range(len(ids) + 1, len(ids) + len(frame) + 1)
        rows = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return torch.from_numpy(keyed_codes(job.encode, rows, job.key)), titles[0], ids


def _cells(column: pd.Series) -> list:
    return column.astype(object).where(column.notna(), "").tolist()


def _mention_unseen(columns: Columns, rows: NDArray, path: Path) -> None:
    for index, name in enumerate(columns.names):
        few = columns.kinds[index] == "category" and len(columns.categories[index]) <= 20 <= len(rows)
        if few and (share := float((rows[:, index] < 0).mean())) > MANY_UNSEEN:
            known = ", ".join(map(repr, columns.categories[index][:5]))
            warn(f"{path}: {share:.0%} of column {name!r} is not among the categories that the model knows: {known}…")
