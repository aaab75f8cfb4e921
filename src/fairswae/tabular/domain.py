"""The domain of tables."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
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
from fairswae.tabular.data.files import Reading, is_array, read_rows
from fairswae.tabular.data.guessing import ID_NAME
from fairswae.tabular.data.sources import find_columns, listed
from fairswae.tabular.data.values import ids_of
from fairswae.tabular.keyed_noise import ONE_ROW, table_codes, version_1_codes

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
            return torch.from_numpy(np.array(self.columns.rows(values), np.float32, order="C"))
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

    def takes_rows_like(self, source: Mapping[str, Any]) -> bool:
        theirs = (source.get("columns") or {}).get("init_args", {})
        ours = describe(self.columns)["init_args"]
        return all(theirs.get(key) == ours[key] for key in ("names", "kinds", "categories", "incomplete"))

    def encode_files(self, job: Encoding) -> tuple[Tensor, str, Sequence[Any]]:
        require(job.sources, "no table was given")
        files = [self._read(path, **job.reading) for path in job.sources]
        rows = files[0].rows if len(files) == 1 else np.concatenate([file.rows for file in files])
        names: list[str | int] = []
        for file in files:
            names += file.names or range(len(names) + 1, len(names) + len(file.rows) + 1)

        if job.model.noise_version == 1:
            return version_1_codes(job.encode, rows, job.key), files[0].title, names
        ids = [name for file in files for name in file.ids]
        if ids == [""] and job.model.active_noise is not None:
            warn(f"{ONE_ROW}. Give the file an id column")
        return table_codes(job.model, rows, ids), files[0].title, names

    def _read(self, path: Path, id_column: str | None, encoding: str | None, decimal: str | None) -> "_File":
        columns = self.columns
        wanted = listed(id_column) or listed(columns.id_column)
        texts = [*columns.category_names, *wanted]
        frame = read_rows(path, Reading(columns.names, texts, encoding, decimal, columns.number_styles, True)).frame
        if is_array(path) and frame.shape[1] == len(columns.names) and not set(columns.names) <= set(frame):
            frame = frame.set_axis(columns.names, axis=1)
        rows = columns.rows(frame, str(path))
        _mention_unseen(columns, rows, path)

        found = find_columns(frame, wanted, str(path), needed=id_column is not None)
        alike = [name for name in frame if ID_NAME.fullmatch(name) and name not in columns.names]
        if not found and not alike:
            return _File(rows, "row", [], [""] * len(rows))
        title = (found or alike)[0]
        names = ids_of(frame[title])
        # A column such as site_id may be shared by different people, who must not share their noise.
        tells_apart = found or len(set(names)) == len(names)
        return _File(rows, title, names, names if tells_apart else [""] * len(rows))


class _File(NamedTuple):
    """A table that is to be encoded."""

    #: (N, C) stored rows.
    rows: NDArray[np.floating]
    #: The title and the N cells of the column that names them, if it has one.
    title: str
    names: list[str]
    #: The N ids that choose their noise, with "" for none.
    ids: list[str]


def _mention_unseen(columns: Columns, rows: NDArray, path: Path) -> None:
    for index, name in enumerate(columns.names):
        few = columns.kinds[index] == "category" and len(columns.categories[index]) <= 20 <= len(rows)
        if few and (share := float((rows[:, index] < 0).mean())) > MANY_UNSEEN:
            known = ", ".join(map(repr, columns.categories[index][:5]))
            warn(f"{path}: {share:.0%} of column {name!r} is not among the categories that the model knows: {known}…")
