"""One file of rows, as a frame."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from fairswae._support.errors import InputError, import_extra, require
from fairswae.formats.tables.cells import plain_name
from fairswae.formats.tables.frames import read_frame
from fairswae.formats.tables.reading import Table
from fairswae.tabular.data.containers import as_frame, require_width
from fairswae.tabular.data.guessing import ID_NAME

MAX_BYTES = 2**33
#: What a column without a name is called. It is usually the index that pandas or R wrote.
UNNAMED = "Unnamed: {}"
#: Files of arrays that are not read, by their suffixes.
_OTHER_ARRAYS = {".npz": "NumPy's", ".pt": "torch's", ".pth": "torch's", ".safetensors": "safetensors'"}


class Reading(NamedTuple):
    """What is known of a file before it is read."""

    #: Names that its header may have.
    expected: Sequence[str] = ()
    #: The columns to keep as they are spelt, even if they look like numbers. Those named like an id are kept so too.
    text: Collection[str] = ()
    #: By default it is recognised or guessed.
    encoding: str | None = None
    #: By default the decimal mark is found.
    decimal: str | None = None
    #: How the training table wrote each of its columns of numbers.
    styles: Mapping[str, str] = {}
    #: Rows are known by their numbers unless they have an id, so one of empty cells counts too.
    numbered: bool = False


class Rows(NamedTuple):
    """What a file held."""

    frame: pd.DataFrame
    #: None for an array.
    table: Table | None
    #: How it wrote each column of numbers, if as text.
    styles: dict[str, str]


def is_array(path: Path) -> bool:
    """Whether a path names a NumPy file."""
    return path.suffix.lower() == ".npy"


def read_array(path: Path) -> np.ndarray:
    """Map a .npy file. An array of objects, which is a pickle, is refused unread."""
    try:
        with warnings.catch_warnings(action="ignore"):
            array = np.lib.format.open_memmap(path, "r")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except Exception as error:  # NumPy's parser of the header raises many kinds
        raise InputError(f"{path} is not a whole .npy file of numbers or text: {error}") from error
    require(array.ndim in (1, 2) and array.size, f"{path} holds an array of shape {array.shape}, not rows and columns")
    return array


def read_rows(path: Path, reading: Reading) -> Rows:
    """Read a table or an array. A column of lists may stay one column."""
    require(path.exists(), f"there is no table at {path}")
    require(not path.is_dir(), f"{path} is a folder, but a table or a .npy file is needed")
    owner = _OTHER_ARRAYS.get(path.suffix.lower())
    require(not owner, f"{path} is in {owner} format for several arrays. Save the rows alone, with numpy.save, as .npy")
    if is_array(path):
        return Rows(as_frame(read_array(path), str(path)), None, {})

    table = Table(path, reading.encoding, reading.expected, limit=MAX_BYTES)
    require_width(len(table.names), str(path))
    has_header = any(table.names)
    names = [name or (UNNAMED.format(at) if has_header else str(at + 1)) for at, name in enumerate(table.names)]
    expected = set(map(plain_name, reading.expected))
    ids = {plain_name(name) for name in names if ID_NAME.fullmatch(name)} - expected
    texts = ids | set(map(plain_name, reading.text))
    if _is_parquet(path):
        return Rows(_read_parquet(path, texts), table, {})

    table.keeps_blank_rows = reading.numbered and not ids
    known = {plain_name(name): style for name, style in reading.styles.items()}
    styles = {at: reading.styles.get(name, known.get(plain_name(name), "")) for at, name in enumerate(names)}
    frame = read_frame(
        table, [at for at, name in enumerate(names) if plain_name(name) in texts], reading.decimal, styles
    )
    table.trust(names)
    for at, dtype in enumerate(frame.dtypes):
        table.trust(dtype.categories if isinstance(dtype, pd.CategoricalDtype) else ())
        if not table.names[at] and has_header and not any(_is_filled(frame[at])):  # as after a closing separator
            del frame[at]
    frame = as_frame(frame.rename(columns=dict(enumerate(names))).rename_axis("line"), str(path))
    return Rows(frame, table, {names[at]: style for at, style in table.number_styles.items()})


def _is_filled(column: pd.Series) -> pd.Series:
    return column.notna() & (column != "")


def _is_parquet(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


def _read_parquet(path: Path, exact: Collection[str]) -> pd.DataFrame:
    """Its columns keep their types. In those with the plain names `exact`, whole numbers keep all their digits."""
    arrow = import_extra("pyarrow", "parquet")
    parquet = import_extra("pyarrow.parquet", "parquet")
    try:
        table = parquet.ParquetFile(path).read()
    except (ValueError, OSError) as error:
        raise InputError(f"cannot read {path}: {error}") from error
    require(table.num_rows, f"{path} has no rows")
    parts = []
    for name, column in zip(table.column_names, table.columns, strict=True):
        if name.startswith("__index_level_"):
            continue
        options = {"strings_to_categorical": True, "integer_object_nulls": plain_name(name) in exact}
        part = arrow.table([column], [name]).to_pandas(**options)
        holds_words = "string" in str(getattr(getattr(column.type, "value_field", None), "type", ""))
        if holds_words and not column.null_count and part[name].map(len).nunique() == 1:  # a category in each place
            part = as_frame(np.stack(part[name]), str(path), f"{name}_")
        parts.append(part)
    return as_frame(pd.concat(parts, axis=1), str(path))
