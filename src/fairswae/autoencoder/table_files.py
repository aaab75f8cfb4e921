"""Turning a file of new rows into a file of codes."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fairswae.autoencoder.keyed_noise import keyed_codes
from fairswae.autoencoder.module import FairSWAE
from fairswae.data.vectors.columns import Columns
from fairswae.data.vectors.files import is_array, read_rows
from fairswae.data.vectors.guessing import ID_NAME
from fairswae.data.vectors.sources import find_columns, listed, text_columns
from fairswae.errors import warn

#: A larger share of a column that is new to the model suggests another spelling, or another table.
MANY_UNSEEN = 0.5


def encode_tables(
    model: FairSWAE, paths: Sequence[Path], id_column: str | None, encoding: str | None, decimal: str | None
) -> tuple[NDArray[np.float32], str, list]:
    """The codes of all the files' rows, and the name and the cells of the column that tells which row is which."""
    columns, parts, ids, titles = model.columns, [], list[str | int](), []
    assert columns is not None
    for path in paths:
        wanted = listed(id_column) or listed(columns.id_column)
        frame, _ = read_rows(
            path, columns.names, [*text_columns(columns), *wanted], encoding, decimal, ID_NAME.fullmatch
        )
        bare = is_array(path) and frame.shape[1] == len(columns.names) and not set(columns.names) <= set(frame)
        frame = frame.set_axis(columns.names, axis=1) if bare else frame
        parts.append(columns.rows(frame, str(path)))
        _mention_unseen(columns, parts[-1], path)
        found = find_columns(frame, wanted, str(path), needed=id_column is not None)
        found = found or [name for name in frame if ID_NAME.fullmatch(name) and name not in columns.names]
        titles.append(found[0] if found else "row")
        ids += _cells(frame[found[0]]) if found else range(len(ids) + 1, len(ids) + len(frame) + 1)
    rows = parts[0] if len(parts) == 1 else np.concatenate(parts)
    return keyed_codes(model, rows, model.weights_digest()), titles[0], ids


def _cells(column: pd.Series) -> list:
    return column.astype(object).where(column.notna(), "").tolist()


def _mention_unseen(columns: Columns, rows: NDArray, path: Path) -> None:
    for index, name in enumerate(columns.names):
        few = columns.kinds[index] == "category" and len(columns.categories[index]) <= 20 <= len(rows)
        if few and (share := float((rows[:, index] < 0).mean())) > MANY_UNSEEN:
            known = ", ".join(map(repr, columns.categories[index][:5]))
            warn(f"{path}: {share:.0%} of column {name!r} is not among the categories that the model knows: {known}…")
