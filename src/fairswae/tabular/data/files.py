"""A file of rows as a data frame: a table in any format that is read here, or a NumPy array."""

import warnings
from collections.abc import Callable, Collection, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from fairswae._support.errors import InputError, import_extra, require
from fairswae.formats.tables.cells import plain_name
from fairswae.formats.tables.frames import read_frame
from fairswae.formats.tables.reading import Table
from fairswae.tabular.data.values import MAX_COLUMNS, as_frame

MAX_BYTES = 2**33
#: What a column without a name is called. It is usually the index that pandas or R wrote.
UNNAMED = "Unnamed: {}"


def is_array(path: Path) -> bool:
    """Whether a path names a NumPy file."""
    return path.suffix.lower() == ".npy"


def read_array(path: Path) -> np.ndarray:
    """It is mapped, not loaded. An array of objects, which is a pickle, is refused unread."""
    try:
        with warnings.catch_warnings(action="ignore"):
            array = np.lib.format.open_memmap(path, "r")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except Exception as error:  # NumPy's parser of the header raises many kinds
        raise InputError(f"{path} is not a whole .npy file of numbers or text: {error}") from error
    require(array.ndim in (1, 2) and array.size, f"{path} holds an array of shape {array.shape}, not rows and columns")
    return array


def read_rows(
    path: Path,
    expected: Sequence[str] = (),
    text: Collection[str] = (),
    encoding: str | None = None,
    decimal: str | None = None,
    is_id: Callable[[str], object] = lambda name: False,
) -> tuple[pd.DataFrame, Table | None]:
    """The rows, and the table that they were read from, unless the file is an array.

    Args:
        path: The file.
        expected: Names that its header may have.
        text: The columns to keep as they are spelt, even if they look like numbers.
        encoding: By default it is recognised or guessed.
        decimal: By default the decimal mark is found.
        is_id: Knows by their names further columns to keep as they are spelt.
    """
    require(path.exists(), f"there is no table at {path}")
    require(not path.is_dir(), f"{path} is a folder, but a table or a .npy file is needed")
    if is_array(path):
        array = read_array(path)
        return as_frame(pd.DataFrame(array) if array.dtype.names else array, str(path)), None
    table = Table(path, encoding, expected, limit=MAX_BYTES)
    require(len(table.names) <= MAX_COLUMNS, f"{path} has more than the limit of {MAX_COLUMNS:,} columns")
    if _is_parquet(path):
        return _read_parquet(path), table
    plain, headed = set(map(plain_name, text)), any(table.names)
    names = [name or (UNNAMED.format(index) if headed else str(index + 1)) for index, name in enumerate(table.names)]
    features = set(map(plain_name, expected))
    plain |= {plain_name(name) for name in names if is_id(name)} - features
    frame = read_frame(table, [index for index, name in enumerate(names) if plain_name(name) in plain], decimal)
    table.trust(names)
    for index, dtype in enumerate(frame.dtypes):
        table.trust(dtype.categories if isinstance(dtype, pd.CategoricalDtype) else ())
        if not table.names[index] and headed and frame[index].isna().all():  # as after a closing separator
            del frame[index]
    return as_frame(frame.rename(columns=dict(enumerate(names))).rename_axis("line"), str(path)), table


def _is_parquet(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


def _read_parquet(path: Path) -> pd.DataFrame:
    """Its columns keep their types, and one of equally long lists, as embeddings are stored, becomes several."""
    arrow, parquet = import_extra("pyarrow", "parquet"), import_extra("pyarrow.parquet", "parquet")
    try:
        table = parquet.ParquetFile(path).read()
    except (ValueError, OSError) as error:
        raise InputError(f"cannot read {path}: {error}") from error
    require(table.num_rows, f"{path} has no rows")
    parts = []
    for name, column in zip(table.column_names, table.columns, strict=True):
        if not name.startswith("__index_level_") and not hasattr(column.type, "value_field"):
            parts.append(arrow.table([column], [name]).to_pandas(strings_to_categorical=True))
        elif not name.startswith("__index_level_"):
            lengths = column.combine_chunks().value_lengths()
            even = len(lengths.unique()) == 1 and not lengths.null_count
            require(even, f"{path}: the lists in column {name!r} differ in length")
            flat = column.combine_chunks().flatten().to_numpy(zero_copy_only=False)
            parts.append(as_frame(flat.reshape(table.num_rows, -1), str(path), f"{name}_"))
    return as_frame(pd.concat(parts, axis=1), str(path))
