"""From files or a frame to features, groups, a target and splits."""

import difflib
import hashlib
import re
import warnings
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fairswae._support.errors import InputError, import_extra, note, require
from fairswae.formats.tables.cells import plain_name
from fairswae.formats.tables.frames import read_frame
from fairswae.formats.tables.groups import Bands, Groups, RowError, find_groups
from fairswae.formats.tables.reading import Table
from fairswae.formats.tables.splits import find_splits
from fairswae.tabular.data import values
from fairswae.tabular.data.columns import Columns
from fairswae.tabular.data.guessing import ID_NAME, find_id
from fairswae.tabular.data.values import MAX_COLUMNS, as_frame

MAX_BYTES = 2**33
#: What a column without a name is called. It is usually the index that pandas or R wrote.
UNNAMED = "Unnamed: {}"
ADULT = Path(__file__).parents[2] / "assets" / "adult.csv.gz"
SPLITS = ("train", "val", "test")
#: More groups than this must have so many rows each on average, or they are more likely a number or an id.
MANY_GROUPS = 20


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
    numbered: bool = False,
) -> tuple[pd.DataFrame, Table | None]:
    """The rows, and the table that they were read from, unless the file is an array.

    Args:
        path: The file.
        expected: Names that its header may have.
        text: The columns to keep as they are spelt, even if they look like numbers.
        encoding: By default it is recognised or guessed.
        decimal: By default the decimal mark is found.
        is_id: Knows by their names further columns to keep as they are spelt.
        numbered: Rows are known by their numbers unless they have an id, so one of empty cells counts too.
    """
    require(path.exists(), f"there is no table at {path}")
    require(not path.is_dir(), f"{path} is a folder, but a table or a .npy file is needed")
    if is_array(path):
        array = read_array(path)
        return as_frame(pd.DataFrame(array) if array.dtype.names else array, str(path)), None
    table = Table(path, encoding, expected, limit=MAX_BYTES)
    require(len(table.names) <= MAX_COLUMNS, f"{path} has more than the limit of {MAX_COLUMNS:,} columns")
    if _is_parquet(path):
        return _read_parquet(path, lambda name: name in text or (is_id(name) and name not in expected)), table
    plain, headed = set(map(plain_name, text)), any(table.names)
    names = [name or (UNNAMED.format(index) if headed else str(index + 1)) for index, name in enumerate(table.names)]
    features = set(map(plain_name, expected))
    plain |= {plain_name(name) for name in names if is_id(name)} - features
    table.keeps_blank_rows = numbered and not any(map(is_id, set(names) - set(expected)))
    frame = read_frame(table, [index for index, name in enumerate(names) if plain_name(name) in plain], decimal)
    table.trust(names)
    for index, dtype in enumerate(frame.dtypes):
        table.trust(dtype.categories if isinstance(dtype, pd.CategoricalDtype) else ())
        if not table.names[index] and headed and frame[index].isna().all():  # as after a closing separator
            del frame[index]
    frame = as_frame(frame.rename(columns=dict(enumerate(names))).rename_axis("line"), str(path))
    return values.spread_vectors(frame, [*expected, *text]), table


def _is_parquet(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


def _read_parquet(path: Path, is_id: Callable[[str], object]) -> pd.DataFrame:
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
            exact = bool(is_id(name))  # a float would round a long id
            parts.append(
                arrow.table([column], [name]).to_pandas(strings_to_categorical=True, integer_object_nulls=exact)
            )
        elif not name.startswith("__index_level_"):
            lengths = column.combine_chunks().value_lengths()
            even = len(lengths.unique()) == 1 and not lengths.null_count
            require(even, f"{path}: the lists in column {name!r} differ in length")
            flat = column.combine_chunks().flatten().to_numpy(zero_copy_only=False)
            parts.append(as_frame(flat.reshape(table.num_rows, -1), str(path), f"{name}_"))
    return as_frame(pd.concat(parts, axis=1), str(path))


class Roles(NamedTuple):
    """The arguments of `VectorTable` that say where the rows are, and what each column is for."""

    csv: Path | None
    labels: Path | None
    val_csv: Path | None
    test_csv: Path | None
    group_column: str | list[str] | None
    target_column: str | None
    id_column: str | None
    drop: list[str]
    categorical: list[str]
    split_column: str | None
    split_values: dict[str, Any] | None
    bands: Bands | None
    missing: list[str] | None
    encoding: str | None
    decimal: str | None


@dataclass
class Source:
    """Rows in memory. It has no plain description, so a checkpoint stores none."""

    name: str
    features: pd.DataFrame
    groups: Groups
    target: pd.Series | None
    #: For "train", "val" and "test", whether the data itself puts each row there.
    splits: dict[str, NDArray[np.bool_]]
    categorical: Sequence[str] = ()
    id_column: str | None = None
    #: How the columns that are no features are used.
    account: dict[str, str] = field(default_factory=dict)

    def digest(self) -> str:
        """Tells this table from another, however either was saved: by its groups in order."""
        return hashlib.sha256(self.groups.labels.tobytes()).hexdigest()[:32]


def listed(names: str | Sequence[str] | None) -> list[str]:
    """One name or several, as a list."""
    return [] if names is None else [names] if isinstance(names, str) else [str(name) for name in names]


def all_training(count: int) -> dict[str, NDArray[np.bool_]]:
    """The splits of rows that bring none."""
    return {name: np.full(count, name == "train") for name in SPLITS}


def groups_of(frame: pd.DataFrame, bands: Bands | None = None, missing: list[str] | None = None) -> Groups:
    """Each row's group, from the crossed columns of a frame."""
    try:
        groups = find_groups({name: frame[name].tolist() for name in frame}, bands, missing)
    except RowError as error:
        raise InputError(f"{frame.index.name or 'row'} {frame.index[error.row]}: {error}") from error
    require(
        len(groups.names) <= max(MANY_GROUPS, len(frame) / MANY_GROUPS),
        f"{' × '.join(frame)} makes {len(groups.names):,} groups of {len(frame):,} rows, too many to compare. "
        "Cut a number into a few bands, with pandas.cut or --data.bands",
    )
    return groups


def gather(roles: Roles, frame: pd.DataFrame | None = None, columns: Columns | None = None) -> Source:
    """Read the files, unless a frame is given. A trained model's `columns` say which to keep as text."""
    name = "the frame" if frame is not None else str(roles.csv or "UCI Adult")
    if frame is None and roles.csv is None:
        require(not (roles.labels or roles.val_csv or roles.test_csv), "name the training table with --data.csv=FILE")
        groups = listed(roles.group_column) or ["sex"]
        target = roles.target_column or ("income" if "income" not in map(plain_name, groups) else None)
        roles = roles._replace(csv=ADULT, group_column=groups, target_column=target)
    told, splits = list[str](), None
    if frame is None:
        frame, told, splits = _read_files(roles, columns)
    elif roles.split_column or "split" in frame:
        told, splits = _frame_splits(frame, roles)
    choices = f"{', '.join(map(repr, frame)):.600}"
    require(roles.group_column, f"say which column holds the groups to hide, with --data.group_column=NAME: {choices}")
    grouping, dropped = (
        find_columns(frame, roles.group_column, name),
        find_columns(frame, roles.drop, name, columns is None),
    )
    no_target = roles.target_column is None or (roles.target_column.lower() == "none" and "none" not in frame)
    targets = [] if no_target else find_columns(frame, roles.target_column, name)
    require(len(targets) < 2, f"there can be one target, but {roles.target_column!r} names {len(targets)} columns")
    require(not set(targets) & set(grouping), f"{min(targets, default='')!r} cannot be both the group and the target")
    dropped += [own for own in frame if own == UNNAMED.format(0) and not frame[own].is_unique]  # a restarting index
    account = (
        dict.fromkeys(dropped, "left out") | dict.fromkeys(told, "the split") | dict.fromkeys(grouping, "the group")
    )
    free = [own for own in frame if own not in account and own not in targets]
    ids = find_columns(frame, roles.id_column, name, columns is None)
    return Source(
        name,
        frame[free],
        groups_of(frame[grouping], roles.bands, roles.missing),
        frame[targets[0]] if targets else None,
        all_training(len(frame)) if splits is None else {split: splits == split for split in SPLITS},
        find_columns(frame, roles.categorical, name),
        ids[0] if ids else find_id(frame, free),
        account,
    )


def find_columns(frame: pd.DataFrame, wanted: str | Sequence[str] | None, where: str, needed: bool = True) -> list[str]:
    """The columns that a user means by some names, or by "sex,age"."""
    found = []
    for name in listed(wanted):
        alike = [name] if name in frame else [own for own in frame if plain_name(own) == plain_name(name)]
        if not alike and len(parts := re.split(r"\s*[,+×]\s*", name.strip())) > 1:
            alike = find_columns(frame, parts, where, needed)
        elif len(alike) != 1 and needed:
            close = "".join(f". Did you mean {own!r}?" for own in difflib.get_close_matches(name, frame.columns, 1))
            raise InputError(f"{where} has no column {name!r}, only {', '.join(map(repr, frame)):.600}{close}")
        found += alike
    return list(dict.fromkeys(found))


def _frame_splits(frame: pd.DataFrame, roles: Roles) -> tuple[list[str], NDArray[np.str_] | None]:
    if roles.split_column == "none":
        return [], None
    (name,) = find_columns(frame, roles.split_column or "split", "the frame")[:1]
    given = {str(own): split for split, some in (roles.split_values or {}).items() for own in np.ravel(some).tolist()}
    codes, texts = values.texts_of(frame[name])
    meant = [given.get(text, "train") if given else text.lower() for text in texts]
    odd = set(meant) - set(SPLITS)
    require(not odd, f"the split must be train, val or test, not {min(odd, default='')!r}. Or pass split_column='none'")
    return [name], np.array(meant)[codes]


def _read_files(roles: Roles, columns: Columns | None) -> tuple[pd.DataFrame, list[str], NDArray[np.str_] | None]:
    """All rows, the columns that tell the split, and each row's split."""
    assert roles.csv is not None
    named = [*listed(roles.group_column), *listed(roles.target_column), *listed(roles.id_column), *roles.categorical]
    text = [*listed(roles.group_column), *listed(roles.id_column), *roles.categorical]
    text = [part for name in text for part in (name, *re.split("[,+×]", name))]
    text += [] if columns is None else text_columns(columns)

    def read(path: Path) -> tuple[pd.DataFrame, Any]:
        return read_rows(path, named, text, roles.encoding, roles.decimal)

    frame, table = read(roles.csv)
    own = frame
    if roles.labels is not None:
        require(not (roles.val_csv or roles.test_csv), "with labels, the split must be a column of that file")
        array = is_array(roles.labels) and roles.labels.is_file()
        own, table = (values.as_frame(read_array(roles.labels), prefix="label"), None) if array else read(roles.labels)
        require(len(own) == len(frame), f"{roles.csv} has {len(frame):,} rows, but {roles.labels} has {len(own):,}")
        frame = _in_order_of(own, frame, roles)
    told, splits = [], None
    if table is not None and not (roles.val_csv and roles.test_csv):
        taken = [index for name in named for index in table.find(name)]
        found, words = find_splits(table, taken, roles.split_column, roles.split_values)
        told = [table.names[index] or UNNAMED.format(index) for index in found]
        splits = None if words is None else np.array(words)
    if roles.labels is not None:
        used = find_columns(own, named, "", needed=False) + told if roles.group_column else list(own)
        used += [name for name in [find_id(own, list(own))] if name and name not in frame]
        kept = own[list(dict.fromkeys(used))]
        frame = frame.drop(columns=kept.columns, errors="ignore").set_axis(kept.index)
        frame = pd.concat([frame, kept], axis=1)
    splits = np.full(len(frame), "train") if splits is None and (roles.val_csv or roles.test_csv) else splits
    for split, path in (("val", roles.val_csv), ("test", roles.test_csv)):
        if path is not None:
            require(path != roles.csv, f"{split}_csv must be another file than csv")
            more, shared = read(path)[0], [name for name in frame if name not in told]
            more = more[[find_columns(more, name, str(path))[0] for name in shared]].set_axis(shared, axis=1)
            frame = pd.concat([frame, more])
            splits = np.concatenate([splits, np.full(len(more), split)])
    return frame, told, splits


def _in_order_of(labels: pd.DataFrame, frame: pd.DataFrame, roles: Roles) -> pd.DataFrame:
    """The table's rows, joined to the labels by an id column if both have it."""
    named = {plain_name(name): name for name in labels if ID_NAME.fullmatch(name) or name == roles.id_column}
    for name in (name for name in frame if plain_name(name) in named and name != UNNAMED.format(0)):
        ours, theirs = (
            pd.Index([values.category_key(text) for text in texts]).take(codes)
            for codes, texts in map(values.texts_of, (frame[name], labels[named[plain_name(name)]]))
        )
        if not ours.equals(theirs):
            places = ours.get_indexer(theirs) if ours.is_unique and theirs.is_unique else np.array([-1])
            require(places.min() >= 0, f"{roles.csv} and {roles.labels} do not have the same {name!r} once each")
            note(f"{roles.labels} is in another order than {roles.csv}, so their rows are matched by {name!r}")
            return frame.iloc[places]
    return frame


def text_columns(columns: Columns) -> list[str]:
    """Those that a file must give as they are spelt."""
    coded = [name for name, kind in zip(columns.names, columns.kinds, strict=True) if kind == "category"]
    return coded + listed(columns.id_column)
