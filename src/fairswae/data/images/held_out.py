"""Whether the images that a trained model is to be scored on are its training set, or others that were held out."""

from __future__ import annotations

import copy
import hashlib
from collections.abc import Sequence
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

from fairswae.errors import InputError, note, quietly, warn
from fairswae.formats.class_folders import Listing

if TYPE_CHECKING:
    from fairswae.data.images.folder import ImageFolder

_SECOND_TABLES = ("val_csv", "test_csv", "split_csv")
_SPLIT = ("split_column", "split_values")
_COLUMNS = ("group_column", "path_column", "bands")


def settle_held_out(data: ImageFolder, trained: ImageFolder | None) -> None:
    """Set `data.held_out`. `trained` is None if the model's training data were not image files."""
    if trained is not None:
        if (trained.root, trained.csv) == (data.root, data.csv):
            return
        _drop_inherited(data, trained)
    listing = _listed(data) if data.held_out is None else None
    if listing is None or any(entry.split == "test" for entry in listing.entries):
        return
    before = [] if trained is None else _training_files(trained)
    seen = _shared(listing.paths(), before or [])
    data.held_out = before is not None and 2 * seen <= len(before)
    if not data.held_out:
        reason = "may be the training set, which has moved" if before is None else "holds the training images"
        note(f"{listing.source} {reason}, so it is split as in training. --data.held_out=true scores all of it")
    elif seen:
        warn(f"{seen:,} of the images in {listing.source} were trained on, which flatters the scores")


def _drop_inherited(data: ImageFolder, trained: ImageFolder) -> None:
    """Settings that came with the checkpoint must neither lead back to its images nor stand in the new ones' way."""
    if data.root and data.root.is_file() and data.csv == trained.csv:
        data.root, data.csv = None, data.root
    attempts: list[tuple[str, ...]]
    if data.csv != trained.csv:
        moved = data.csv and trained.csv and data.csv.name == trained.csv.name and not trained.csv.exists()
        always = () if moved or not data.csv else (*_SECOND_TABLES, "name_pattern")
        attempts = [(*always, *split, *root) for split, root in product([(), _SPLIT], [("root",), ()])]
    else:
        tables = ("csv", *_SECOND_TABLES, *_SPLIT) if data.csv and data.csv.exists() else ()
        attempts = [(), tables, (*tables, *_COLUMNS)] if tables else []
    for names in attempts:
        dropped = {name: None for name in names if getattr(data, name) == getattr(trained, name)}
        vars(attempt := copy.copy(data)).update(dropped)
        listing = _listed(attempt)
        if listing and (data.csv != trained.csv or listing.folder == data.root):
            vars(data).update(dropped)
            return


def _listed(data: ImageFolder) -> Listing | None:
    with suppress(InputError), quietly():
        return data.listing()
    return None


def _training_files(data: ImageFolder) -> list[str] | None:
    """None if they are no longer where they were."""
    if (listing := _listed(data)) is None:
        return None
    paths = listing.paths()
    return [paths[row] for row in data.split_rows(listing.entries)["train"].tolist()]


def _shared(paths: Sequence[str], others: Sequence[str]) -> int:
    """How many of `paths` have the name and the bytes of one of `others`. Only files that may match are read."""
    own, theirs = ({file: (file.name, file.stat().st_size) for file in map(Path, side)} for side in (paths, others))
    both = set(own.values()) & set(theirs.values())
    contents = {(key, _digest(file)) for file, key in theirs.items() if key in both}
    return sum((key, _digest(file)) in contents for file, key in own.items() if key in both)


def _digest(path: Path) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()
