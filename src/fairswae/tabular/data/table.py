"""The DataModule for tables and embeddings."""

import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from fairswae._support.errors import InputError, note, require, warn
from fairswae.config.specs import describe
from fairswae.data.balancing import hold_out_together
from fairswae.data.grouped import GroupedData, check_classes, renamed
from fairswae.data.sets import RowSet, Subset
from fairswae.tabular.data import values
from fairswae.tabular.data.columns import Columns
from fairswae.tabular.data.containers import as_frame
from fairswae.tabular.data.guessing import guess_columns, read_target
from fairswae.tabular.data.sources import Roles, Source, gather, listed

#: A batch holds this many rows of each group, as far as the bounds on its size allow.
ROWS_PER_GROUP, BATCH_SIZES = 256, (1024, 2048)
MAX_NAMED = 40


class VectorRows(RowSet):
    """Rows in an array, which may be mapped from a file and is never copied whole."""

    in_memory = True

    def __init__(self, rows: NDArray[np.floating], labels: Tensor, targets: Tensor | None) -> None:
        self.rows, self.labels, self.targets = rows, labels, targets

    def take(self, indices: Tensor, seeds: Tensor) -> Tensor:
        return torch.from_numpy(np.ascontiguousarray(self.rows[indices.numpy()], np.float32))


class VectorTable(GroupedData):
    """Rows of numbers and categories, each in a group. With no file it is UCI Adult, grouped by sex.

    Every column that has no other use is a feature. Missing splits are held out of training.

    Ids are text, so `007` is not `7`, and `a` is not `A`. Ids that disagree between two files are refused, and so are
    two id columns that give different joins. `encode` gives ids back as they were typed.

    Args:
        csv: A table as CSV, Parquet or JSON Lines, or a .npy array. In Python, `from_frame` takes a data frame.
        group_column: The column of the groups to hide, which is not a feature. Several are crossed.
        target_column: What the codes should still predict: classes or a number. It is not a feature.
        id_column: The column that names the rows, if that is not plain from its header.
        drop: Columns to leave out.
        categorical: Columns whose numbers stand for categories.
        labels: A second file with the groups and the target, as a .npy needs. Rows match by an id, or else in order.
        test_csv: A second table, of the test rows.
        val_csv: A second table, of the validation rows.
        test_fraction: The share of each group held out for testing, unless the data brings a test split.
        split_column: The column that tells the split, if it is not found by itself. "none" ignores such a column.
        split_values: The values in that column that are held out, such as `{val: 3, test: [4, 5]}`.
        bands: Cuts group columns of numbers at these edges, such as `{age: [30, 50]}`.
        missing: The cells that mean "no group", whose rows are left out. By default NA, nan, null and the like.
        encoding: Of the tables, such as cp1251. By default it is recognised or guessed.
        decimal: The decimal mark, if the table leaves it open.
        batch_size: Rows in one step. By default 1,024, or up to 2,048 for many groups.
        val_fraction: The share of each group's training rows on which the leak is measured.
    """

    def __init__(
        self,
        csv: str | Path | None = None,
        group_column: str | list[str] | None = None,
        target_column: str | None = None,
        *,
        id_column: str | None = None,
        drop: str | list[str] | None = None,
        categorical: str | list[str] | None = None,
        labels: str | Path | None = None,
        test_csv: str | Path | None = None,
        val_csv: str | Path | None = None,
        test_fraction: float = 0.2,
        split_column: str | None = None,
        split_values: dict[str, Any] | None = None,
        bands: dict[str, list[float]] | None = None,
        missing: list[str] | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
        batch_size: int | None = None,
        val_fraction: float = 0.15,
        **options: Any,
    ) -> None:
        super().__init__(BATCH_SIZES[0] if batch_size is None else batch_size, val_fraction, **options)
        require(0 <= test_fraction < 1, f"test_fraction must be from 0 to below 1, got {test_fraction}")
        self.csv, self.labels, self.test_csv, self.val_csv = (
            Path(path).expanduser().absolute() if path else None for path in (csv, labels, test_csv, val_csv)
        )
        self.group_column, self.target_column, self.id_column = group_column, target_column, id_column
        self.drop, self.categorical, self.test_fraction = drop, categorical, test_fraction
        self.split_column, self.split_values, self.bands, self.missing = split_column, split_values, bands, missing
        self.encoding, self.decimal = encoding, decimal
        #: The preparation, and a phrase for each column that says how it is read. Both are known after `setup`.
        self.columns: Columns | None = None
        self.account: dict[str, str] = {}
        #: Whether `setup` says how the columns are read.
        self.verbose = True
        self._own_batch_size = batch_size is not None
        self._source: Source | None = None
        self._model: tuple[Columns, list[str], list[str] | None] | None = None
        self._scoring = False
        self._inherited: Columns | None = None

    @staticmethod
    def from_frame(
        frame: Any, group_column: str | list[str], target_column: str | None = None, **options: Any
    ) -> "VectorTable":
        """The rows of a data frame. A checkpoint keeps how they were prepared, but not the rows."""
        data = MemoryTable(None, group_column=group_column, target_column=target_column, **options)
        data._source = gather(data._roles(), as_frame(frame, "the frame"))
        return data

    def compare_with_training(self, stored: Mapping[str, Any] | None) -> None:
        """Before `setup`, and only to score: a table other than the model's own is scored whole."""
        self._scoring, before = True, (stored or {}).get("init_args") or {}
        if self._source is None and "csv" in before and str(before["csv"]) != str(self.csv):
            moved = self.csv and before["csv"] and self.csv.name == Path(str(before["csv"])).name
            for name in () if moved else ("labels", "test_csv", "val_csv"):  # they belong to the training table
                if str(getattr(self, name)) == str(before.get(name)):
                    setattr(self, name, None)

    def inherit(self, source: Mapping[str, Any]) -> None:
        """Before `setup`: prepare the rows as they were for the model with these arguments, which is fine-tuned."""
        if stored := source.get("columns"):
            self._inherited = Columns(**stored["init_args"])

    def follow(self, model: Any) -> None:
        """Prepare the rows as a trained model expects them, and number the groups and the target's classes alike."""
        columns = getattr(model, "columns", None)
        if columns is None or columns is self.columns:
            return
        self._model = columns, list(model.class_names), model.target_names
        if self.splits:
            self.splits, self._digests = {}, {}
            self.setup()

    def setup(self, stage: str | None = None) -> None:
        if self.trainer is not None and not self.splits:
            self._scoring |= self.trainer.state.fn != "fit"
            self.follow(self.trainer.lightning_module)
        super().setup(stage)

    def read(self) -> tuple[list[str], dict[str, RowSet]]:
        source = self._gather()
        names, labels = renamed(source.groups.names, self.rename), torch.from_numpy(source.groups.labels)
        if self._model:
            names, labels = self._model[1], _renumbered(labels, names, self._model[1], "group").long()
        check_classes(names, source.name)
        if unknown := int((labels < 0).sum()):
            warn(f"{unknown:,} of the {len(labels):,} rows have no group, and are left out")
        targets = self._targets(source)
        splits = self._split(source, labels)
        if self._model:
            self.columns = self._model[0]
        elif self._inherited is not None:
            origin = {"id_column": source.id_column, "source": source.digest()}
            self.columns = Columns(**describe(self._inherited)["init_args"] | origin)
        else:
            train = (splits["train"] if len(splits["train"]) else splits["test"]).numpy()
            self.columns, account = guess_columns(
                source.features, train, source.categorical, source.id_column, source.digest(), source.styles
            )
            self.account = account | source.account | self.account
            if self.verbose:
                note(f"{source.name} is read as follows. {_told(self.account)}")
        if not self._own_batch_size:
            wanted = min(max(ROWS_PER_GROUP * len(names), BATCH_SIZES[0]), BATCH_SIZES[1])
            self.batch_size = max(min(wanted, max(2 * len(splits["train"]), len(splits["test"]))), 32)
        rows = VectorRows(self.columns.rows(source.features, source.name), labels.clamp_min(0), targets)
        return names, {name: Subset(rows, indices) for name, indices in splits.items()}

    def shown_names(self, names: list[str]) -> list[str]:
        return names  # `read` has renamed them, to match them with a model's

    def _gather(self) -> Source:
        """Read the rows. Inherited columns are given up if the table lacks some of them."""
        trained = self._model[0] if self._model else self._inherited
        source = self._source or gather(self._roles(), columns=trained)
        if self._model or trained is None:
            return source
        try:
            used = {*trained.find(list(source.features), source.name), source.id_column}
        except InputError as error:
            warn(f"{error}. So it is read anew, and the layers that take or give its columns start anew")
            self._inherited = None
            return self._gather()
        if unused := [name for name in source.features if name not in used]:
            warn(f"the model that is fine-tuned does not take {', '.join(map(repr, unused)):.300}, which is left out")
        return source

    def _roles(self) -> Roles:
        given: dict[str, Any] = {name: getattr(self, name) for name in Roles._fields}
        given |= {name: listed(given[name]) for name in ("drop", "categorical")}
        return Roles(**given)

    def _targets(self, source: Source) -> Tensor | None:
        self.target_names = None
        if source.target is None:
            return None
        names, numbers = read_target(source.target)
        targets, trained = torch.from_numpy(numbers), self._model[2] if self._model else None
        if trained and len(trained) > 1:
            names, targets = trained, _renumbered(targets.nan_to_num(-1).long(), names, trained, "target value").float()
            targets[targets < 0] = torch.nan
        self.target_names = names
        kind = f"with the classes {textwrap.shorten(', '.join(names), 100)}" if names[1:] else "a number"
        self.account[str(source.target.name)] = f"the target, {kind}"
        return targets

    def _split(self, source: Source, labels: Tensor) -> dict[str, Tensor]:
        usable = (labels >= 0).numpy()
        splits = {name: torch.from_numpy(np.flatnonzero(usable & rows)) for name, rows in source.splits.items()}
        if self._scoring and self._model and not len(splits["test"]) and source.digest() != self._model[0].source:
            note(f"{source.name} is not the training table, so all of it is scored. It should hold no training rows")
            return {"train": splits["test"], "val": splits["test"], "test": torch.from_numpy(np.flatnonzero(usable))}
        features = source.features.drop(columns=source.id_column or [], errors="ignore")
        firsts = torch.from_numpy(values.first_copies(features, labels.numpy()))
        for name, fraction in (("test", self.test_fraction), ("val", self.val_fraction)):
            if not len(splits[name]):
                kept, held = hold_out_together(
                    labels[splits["train"]], firsts[splits["train"]], fraction, self.split_seed, name
                )
                splits |= {"train": splits["train"][kept], name: splits["train"][held]}
        return splits


class MemoryTable(VectorTable):
    """Rows that are in memory. They have no description as plain data, so a checkpoint cannot find them again."""

    def __init__(self, source: Source | None, **options: Any) -> None:
        super().__init__(**options)
        self._source = source


def _renumbered(labels: Tensor, names: list[str], trained: list[str], what: str) -> Tensor:
    places = {values.category_key(name): place for place, name in enumerate(trained)}
    numbers = [trained.index(name) if name in trained else places.get(values.category_key(name), -1) for name in names]
    new = [name for name, number in zip(names, numbers, strict=True) if number < 0]
    require(not new, f"the model knows no {what} {min(new, default='')!r:.100}, only {trained!s:.300}")
    return torch.tensor([*numbers, -1])[labels]


def _told(account: dict[str, str]) -> str:
    """Columns that are read alike are named together."""
    alike: dict[str, list[str]] = {}
    for name, phrase in account.items():
        alike.setdefault(phrase, []).append(name)
    parts = []
    for phrase, names in alike.items():
        rest = f" and {len(names) - 3:,} more" if len(names) > MAX_NAMED else ""
        parts.append(f"{', '.join(names[:3] if rest else names)}{rest}: {phrase}")
    return "; ".join(parts)
