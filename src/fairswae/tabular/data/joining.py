"""Matching a table's rows with those of a file of labels. Ids are text, and are compared as they were typed."""

from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fairswae._support.errors import InputError, note, require
from fairswae.formats.tables.cells import plain_name
from fairswae.tabular.data.files import UNNAMED
from fairswae.tabular.data.guessing import ID_NAME
from fairswae.tabular.data.values import ids_of

INDEX = UNNAMED.format(0)
#: One column's ids in the table, and in the labels.
Key = tuple[pd.Index, pd.Index]


def in_order_of_labels(
    frame: pd.DataFrame, labels: pd.DataFrame, id_column: str | None, paths: tuple[Path, Path]
) -> pd.DataFrame:
    """Put a table's rows in the order of their labels: by an id that both have, or else as they are.

    Args:
        frame: The table.
        labels: As many rows.
        id_column: The id's name, if the user gave it.
        paths: Of the table and the labels.

    Returns:
        The table's rows.
    """
    both = f"{paths[0]} and {paths[1]}"
    ours = _id_columns(frame, id_column)
    theirs = _id_columns(labels, id_column)
    keys = {
        name: (pd.Index(ids_of(frame[name])), pd.Index(ids_of(labels[theirs[plain]])))
        for plain, name in ours.items()
        if plain in theirs
    }
    if not keys and (ours or theirs):
        note(f"{both} have no id column in common, so their rows are matched by position")
    if id_column is None:
        keys = _telling(keys, both)

    orders = {name: order for name, key in keys.items() if (order := _order(key)) is not None}
    if not orders:
        for name, (left, right) in keys.items():
            require(left.equals(right), f"{both} do not have the same {name!r} once each")
        return frame
    (name, order), *others = orders.items()
    for other, other_order in others:
        require(
            np.array_equal(order, other_order),
            f"{name!r} and {other!r} match the rows of {both} differently. Name the id with --data.id_column=NAME",
        )
    if np.array_equal(order, np.arange(len(order))):
        return frame
    note(f"{paths[1]} is in another order than {paths[0]}, so their rows are matched by {name!r}")
    return frame.iloc[order]


def _id_columns(frame: pd.DataFrame, id_column: str | None) -> dict[str, str]:
    """The columns that may hold the id, by their plain names."""
    if id_column is None:
        return {plain_name(name): name for name in frame if ID_NAME.fullmatch(name)}
    names = [id_column] if id_column in frame else frame
    return {plain_name(name): name for name in names if plain_name(name) == plain_name(id_column)}


def _telling(keys: dict[str, Key], both: str) -> dict[str, Key]:
    """Leave out what only counts each file's rows, and pandas' index if there is a better key."""
    keys = {name: key for name, key in keys.items() if not all(map(_counts_rows, key))}
    index = keys.pop(INDEX, None)
    if index is None or any(_order(key) is not None for key in keys.values()):
        return keys
    if not any(map(_counts_rows, index)):
        return keys | {INDEX: index}
    if _order(index) is not None:  # the one that counts may have been reset after a shuffle, or never shuffled
        raise InputError(
            f"the unnamed first columns of {both} number the rows differently. To match the rows by those numbers, "
            f"pass --data.id_column='{INDEX}'. To match them by position, save the files with index=False"
        )
    note(f"the unnamed first columns of {both} have other numbers, so their rows are matched by position")
    return keys


def _counts_rows(ids: pd.Index) -> bool:
    return any(ids.equals(pd.RangeIndex(start, start + len(ids)).astype(str)) for start in (0, 1))


def _order(key: Key) -> NDArray[np.intp] | None:
    """For each label the table's row with its id, or None unless both have the same ids once each."""
    ours, theirs = key
    if not (ours.is_unique and theirs.is_unique):
        return None
    order = ours.get_indexer(theirs)
    return order if order.min() >= 0 else None
