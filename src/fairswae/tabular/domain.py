"""The domain of tables. A table always gets the same codes, and still no two rows share their noise."""

import hashlib
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from fairswae._support.errors import require, warn
from fairswae.autoencoder.domain import Domain, Encoding, Pixels, Shape
from fairswae.autoencoder.terms.reconstruction import Huber
from fairswae.config.specs import describe
from fairswae.sliced.sorting import on_host
from fairswae.tabular.data.columns import Columns
from fairswae.tabular.data.guessing import ID_NAME
from fairswae.tabular.data.sources import find_columns, is_array, listed, read_rows, text_columns

#: A larger share of a column that is new to the model suggests another spelling, or another table.
MANY_UNSEEN = 0.5
_CELLS_AT_ONCE = 2_000_000


def domain_of(shape: Shape, columns: Columns | None) -> tuple[Domain, Columns | None]:
    """The shipped domain for rows of a shape, and their columns if they are a table's."""
    require(len(shape) in (1, 3), f"image_shape must be (C, H, W), or (C,) for a table, got {shape}. Or give a domain")
    if len(shape) == 3:
        return Pixels(), columns
    columns = Columns.plain(shape[0]) if columns is None else columns
    require(len(columns.names) == shape[0], f"columns has {len(columns.names)} names, but a row has {shape[0]}")
    return Vectors(columns), columns


class Vectors(Domain):
    """Rows of a table. The networks see them as the features that its `Columns` make."""

    networks_advice = ". A table needs VectorEncoder and VectorDecoder, as in --config table"

    def __init__(self, columns: Columns) -> None:
        self.columns = columns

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


def keyed_codes(encode: Callable[..., Tensor], rows: NDArray[np.floating], key: str) -> NDArray[np.float32]:
    """The codes of stored rows. The noise depends on the key and on all the rows together, but not on their order.

    Noise that depended on its own row alone would give equal rows equal codes, from which they could be recognised.
    """
    step = math.ceil(_CELLS_AT_ONCE / rows.shape[1])
    starts = range(0, len(rows), step)
    hashes = np.concatenate([np.zeros(0, np.uint64), *(_hashes(rows[start : start + step]) for start in starts)])
    order = hashes.argsort(kind="stable")
    seed = hashlib.blake2b(key.encode() + hashes[order].tobytes(), digest_size=8).digest()
    generator = torch.Generator().manual_seed(int.from_bytes(seed, "little"))
    parts = (torch.from_numpy(rows[order[start : start + step]].astype(np.float32)) for start in starts or [0])
    codes = torch.cat([encode(part, generator).float().cpu() for part in parts]).numpy()[order.argsort()]
    require(np.isfinite(codes).all(), "the model has diverged: its codes hold NaN")
    return codes


def _hashes(rows: NDArray[np.floating]) -> NDArray[np.uint64]:
    """One number for each row, the same for every NaN and for both zeros."""
    bits = (np.nan_to_num(rows.astype(np.float32), nan=np.inf) + np.float32(0)).view(np.uint32).astype(np.uint64)
    factors = np.random.PCG64(0).random_raw(rows.shape[1]) | np.uint64(1)
    return (bits * factors).sum(1, dtype=np.uint64)
