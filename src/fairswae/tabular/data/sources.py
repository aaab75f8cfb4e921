"""From files or a frame to features, groups, a target and splits."""

import difflib
import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fairswae._support.errors import InputError, require
from fairswae.formats.tables.cells import plain_name
from fairswae.formats.tables.groups import Bands, Groups, RowError, find_groups
from fairswae.formats.tables.splits import find_splits
from fairswae.tabular.data import values
from fairswae.tabular.data.columns import Columns
from fairswae.tabular.data.containers import as_frame
from fairswae.tabular.data.files import UNNAMED, Reading, Rows, is_array, read_array, read_rows
from fairswae.tabular.data.guessing import ID_NAME, find_id
from fairswae.tabular.data.joining import in_order_of_labels
from fairswae.tabular.data.vectors import spread_vectors

ADULT = Path(__file__).parents[2] / "assets" / "adult.csv.gz"
SPLITS = ("train", "val", "test")
#: More groups than this must have so many rows each on average, or they are more likely a number or an id.
MANY_GROUPS = 20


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
    #: How a file wrote the columns that were read from it as numbers.
    styles: dict[str, str] = field(default_factory=dict)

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
    """Read the files, unless a frame is given. A trained model's `columns` say how each column is read."""
    is_file = frame is None
    name = str(roles.csv or "UCI Adult") if is_file else "the frame"
    if frame is None and roles.csv is None:
        require(not (roles.labels or roles.val_csv or roles.test_csv), "name the training table with --data.csv=FILE")
        groups = listed(roles.group_column) or ["sex"]
        target = roles.target_column or ("income" if "income" not in map(plain_name, groups) else None)
        roles = roles._replace(csv=ADULT, group_column=groups, target_column=target)
    if frame is None:
        frame, told, splits, styles = _read_files(roles, columns)
    else:
        frame = _spread(frame, roles, columns)
        told, splits = _frame_splits(frame, roles) if roles.split_column or "split" in frame else ([], None)
        styles = {}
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
    id_column = ids[0] if ids else find_id(frame, free)
    categorical = find_columns(frame, roles.categorical, name)
    # These were read as text in case they were the id. If they hold numbers, they are not categories for that.
    not_ids = [own for own in free if ID_NAME.fullmatch(own) and own != id_column and is_file]
    return Source(
        name,
        frame[free].astype(dict.fromkeys(not_ids, object)) if not_ids else frame[free],
        groups_of(frame[grouping], roles.bands, roles.missing),
        frame[targets[0]] if targets else None,
        all_training(len(frame)) if splits is None else {split: splits == split for split in SPLITS},
        categorical,
        id_column,
        account,
        styles,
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


def _spread(frame: pd.DataFrame, roles: Roles, columns: Columns | None) -> pd.DataFrame:
    named = [roles.group_column, roles.target_column, roles.id_column, roles.categorical, roles.drop]
    untouched = _with_parts([name for names in named for name in listed(names)])
    return spread_vectors(frame, untouched, None if columns is None else columns.names)


def _with_parts(names: Sequence[str]) -> list[str]:
    """The names, and each of several that are given as "sex,age"."""
    return [part for name in names for part in (name, *re.split("[,+×]", name))]


def _read_files(
    roles: Roles, columns: Columns | None
) -> tuple[pd.DataFrame, list[str], NDArray[np.str_] | None, dict[str, str]]:
    """All rows, the columns that tell the split, each row's split, and the styles of the first file's numbers."""
    assert roles.csv is not None
    named = [*listed(roles.group_column), *listed(roles.target_column), *listed(roles.id_column), *roles.categorical]
    text = _with_parts([*listed(roles.group_column), *listed(roles.id_column), *roles.categorical])
    styles = {}
    if columns is not None:
        text += [*columns.category_names, *listed(columns.id_column)]
        styles = columns.number_styles

    def read(path: Path) -> Rows:
        rows = read_rows(path, Reading(named, text, roles.encoding, roles.decimal, styles))
        return rows._replace(frame=_spread(rows.frame, roles, columns))

    frame, table, found_styles = read(roles.csv)
    styles = styles or found_styles
    own = frame
    if roles.labels is not None:
        require(not (roles.val_csv or roles.test_csv), "with labels, the split must be a column of that file")
        if is_array(roles.labels) and roles.labels.is_file():
            own, table = as_frame(read_array(roles.labels), prefix="label"), None
        else:
            own, table, _ = read(roles.labels)
        require(len(own) == len(frame), f"{roles.csv} has {len(frame):,} rows, but {roles.labels} has {len(own):,}")
        frame = in_order_of_labels(frame, own, roles.id_column, (roles.csv, roles.labels))
    told, splits = [], None
    if table is not None and not (roles.val_csv and roles.test_csv):
        taken = [index for name in named for index in table.find(name)]
        found, words = find_splits(table, taken, roles.split_column, roles.split_values)
        told = [table.names[index] or UNNAMED.format(index) for index in found]
        splits = None if words is None else np.array(words)
    if roles.labels is not None:
        used = find_columns(own, named, "", needed=False) + told if roles.group_column else list(own)
        if find_id(frame, list(frame)) is None:
            used += listed(find_id(own, list(own)))
        kept = own[list(dict.fromkeys(used))]
        replaced = set(map(plain_name, kept))
        frame = frame[[name for name in frame if plain_name(name) not in replaced]].set_axis(kept.index)
        frame = pd.concat([frame, kept], axis=1)
    splits = np.full(len(frame), "train") if splits is None and (roles.val_csv or roles.test_csv) else splits
    for split, path in (("val", roles.val_csv), ("test", roles.test_csv)):
        if path is not None:
            require(path != roles.csv, f"{split}_csv must be another file than csv")
            more, shared = read(path)[0], [name for name in frame if name not in told]
            more = more[[find_columns(more, name, str(path))[0] for name in shared]].set_axis(shared, axis=1)
            frame = pd.concat([frame, more])
            splits = np.concatenate([splits, np.full(len(more), split)])
    return frame, told, splits, found_styles
