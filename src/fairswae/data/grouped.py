"""The base of the DataModules: groups, splits, and class-balanced batches."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from itertools import chain
from typing import Any
from weakref import WeakSet

import torch
from lightning.pytorch import LightningDataModule
from lightning.pytorch.utilities import rank_zero_only, rank_zero_warn
from torch import nn

from fairswae._support.digests import digest
from fairswae._support.errors import require, warn
from fairswae._support.ranks import rank_and_size
from fairswae._support.seeding import derive_seed
from fairswae.data.balancing import BalancedSampler, at_most, hold_out
from fairswae.data.group_sizes import named_sizes, scorable
from fairswae.data.loader import Loader, Order
from fairswae.data.sets import RowSet, Subset, Transformed
from fairswae.training.internals import batches_done

MAX_CLASSES = 10_000
MAX_BATCH_SIZE = 1_000_000
#: Rows of each class in a batch that cannot hold all classes.
SUBSET_CLASS_SIZE = 8
#: A smaller batch that cannot hold all classes is more likely a mistake, and is refused.
MIN_SUBSET_BATCH = 32


def check_classes(names: list[str], source: str = "the data") -> None:
    """Refuse too few classes, and too many."""
    require(len(names) >= 2, f"fairness needs at least two classes, but {source} has only {names}")
    require(len(names) <= MAX_CLASSES, f"{source} has {len(names):,} classes, past the limit of {MAX_CLASSES:,}")


def lowered(rename: Mapping[str, str] | None) -> dict[str, str]:
    return {str(old).casefold(): str(new) for old, new in (rename or {}).items()}


def renamed(names: list[str], rename: Mapping[str, str] | None) -> list[str]:
    """Names with those in `rename` replaced. A config's keys lose their letter case, so it does not count.

    >>> renamed(["0", "Dog", "2"], {"0": "cat", "dog": "hound"})
    ['cat', 'hound', '2']
    """
    wanted = lowered(rename)
    if unknown := sorted(wanted.keys() - set(map(str.casefold, names))):
        warn(f"data.rename has {_some(unknown)}, but the classes are {_some(names)}")
    shown = [wanted.get(name.casefold(), name) for name in names]
    require(all(shown) and len(set(shown)) == len(set(names)), "data.rename must leave each class a name of its own")
    return shown


def agree_with_data(shape: tuple[int, ...], names: list[str], data: Any) -> tuple[tuple[int, ...], list[str]]:
    """The image shape and class names: the model's own, the DataModule's, or both if they are equal."""
    data_shape = tuple(getattr(data, "row_shape", getattr(data, "image_shape", shape)))
    data_names = list(getattr(data, "class_names", names))
    require(
        data_shape and data_names,
        "give FairSWAE image_shape and class_names, or fit it on a DataModule from fairswae.data",
    )
    require(shape in ((), data_shape), f"the model takes images of shape {shape}, the data has {data_shape}")
    require(names in ([], data_names), f"the model has classes {names!s:.200}, the data has {data_names!s:.200}")
    return data_shape, data_names


class GroupedData(LightningDataModule):
    """Rows of any one shape, each in a class. A subclass defines `read`.

    Args:
        batch_size: Rows in one step on all devices together, rounded down to a multiple of its classes.
        val_fraction: The share of each class's training rows held out for validation, unless the data
            brings a validation split.
        split_seed: Chooses the held-out rows. It is apart from the run's seed, so that runs compare.
        classes_per_batch: Draw only this many classes for each step. By default all are in every batch,
            unless one of 32 or more cannot hold two rows of each.
        num_workers: Processes on each device that read rows which are not held in memory. By default
            files get one for each core, up to 8, and other data gets none.
        transforms: Random changes to each training row, such as torchvision's `v2.RandomHorizontalFlip`.
        balance: Give every class equally many rows of a batch. False takes the rows as they come.
        long_tail: For experiments: thin the training rows, from all of the first class down to this many times fewer
            of the last.
        rename: Names to show for the classes, such as `{0: cat, 1: dog}`. Logs, pictures and reports use them.
    """

    #: What messages call the rows.
    noun = "rows"

    def __init__(
        self,
        batch_size: int = 250,
        val_fraction: float = 0.1,
        split_seed: int = 0,
        classes_per_batch: int | None = None,
        num_workers: int | None = None,
        transforms: Sequence[nn.Module] | None = None,
        balance: bool = True,
        long_tail: float = 1.0,
        rename: dict[str | int, str | int] | None = None,
    ) -> None:
        super().__init__()
        require(1 <= batch_size <= MAX_BATCH_SIZE, f"batch_size must be 1 to {MAX_BATCH_SIZE:,}, got {batch_size}")
        require(0 <= val_fraction < 1, f"val_fraction must be from 0 to below 1, got {val_fraction}")
        require(classes_per_batch is None or classes_per_batch >= 2, "classes_per_batch must be 2 or more")
        require(num_workers is None or num_workers >= 0, f"num_workers cannot be negative, got {num_workers}")
        require(1 <= long_tail < math.inf, f"long_tail must be 1 or more, got {long_tail}")
        self.batch_size = batch_size
        self.val_fraction = val_fraction
        self.split_seed = split_seed
        self.classes_per_batch = classes_per_batch
        self.num_workers = num_workers
        self.transforms, self.balance, self.long_tail = list(transforms) if transforms else None, balance, long_tail
        self.rename = {str(old): str(new).strip() for old, new in rename.items()} if rename else None
        #: The classes of the rows' targets, or one name if they are numbers.
        self.target_names: list[str] | None = None
        #: The split that `test_dataloader` serves: "test", or "val" for tuning.
        self.scored_split = "test"
        #: These three are known after `setup`.
        self.class_names: list[str] = []
        self.row_shape: tuple[int, ...] = ()
        self.splits: dict[str, RowSet] = {}
        self._digests: dict[str, str] = {}
        self._loaders: WeakSet[Loader] = WeakSet()

    def read(self) -> tuple[list[str], dict[str, RowSet]]:
        """Return the class names, and the sets "train", "test" and, if the data has one, "val"."""
        raise NotImplementedError

    def shown_names(self, names: list[str]) -> list[str]:
        """The classes' names in the files, as `rename` has them shown."""
        return renamed(names, self.rename)

    def row_size(self) -> str:
        """In words, after `setup`."""
        return f"{math.prod(self.row_shape):,} values"

    def prepare_data(self) -> None:
        """Lightning calls this on one process of each machine first. The others then find downloads and caches."""
        self.setup()

    def setup(self, stage: str | None = None) -> None:
        if self.splits:
            return
        silent = getattr(rank_zero_only, "rank", 0)  # one rank warns
        with warnings.catch_warnings(action="ignore") if silent else nullcontext():
            names, splits = self.read()
            names = self.shown_names(names)
        check_classes(names)
        if len(splits["train"]):  # without it, the data can still be scored
            absent = _absent(names, splits["train"])
            require(not absent, f"no training {self.noun} in class {_some(absent)}")
        if "test" in splits and len(splits["test"]):
            _check_test_split(names, splits["test"], self.noun)
        if "val" not in splits:
            kept, held = hold_out(splits["train"].labels, self.val_fraction, self.split_seed, "val")
            splits |= {"train": Subset(splits["train"], kept), "val": Subset(splits["train"], held)}
        if self.long_tail > 1 and len(train := splits["train"]):
            shares = self.long_tail ** -torch.linspace(0, 1, len(names), dtype=torch.float64)
            counts = (train.labels.bincount() * shares).round().clamp_min(1).long().tolist()
            splits["train"] = Subset(train, at_most(train.labels, counts, self.split_seed, "long tail"))
        first = torch.zeros(1, dtype=torch.long)
        self.row_shape = tuple(max(splits.values(), key=len).take(first, first).shape[1:])
        self.class_names, self.splits = names, splits

    def train_dataloader(self) -> Loader:
        """An epoch has as many rows as the training set, and continues the stream of batches."""
        self.setup()
        rows = self.splits["train"]
        require(len(rows), "the data has no train split, so it can only be scored")
        classes = self.classes_per_batch
        if classes is None and MIN_SUBSET_BATCH <= self.batch_size < 2 * len(self.class_names):
            classes = self.batch_size // SUBSET_CLASS_SIZE
        # Without balance, all rows count as one class.
        sampler = BalancedSampler(rows.labels * self.balance, self.batch_size, classes)
        devices = rank_and_size()[1]
        require(sampler.batch_size >= devices, f"batch_size {self.batch_size} is too small for {devices} devices")
        together = self.trainer.accumulate_grad_batches if self.trainer else 1
        length = max(len(rows) // sampler.batch_size // together, 1) * together  # so that no step is short
        passes = 0

        def orders() -> Iterator[Order]:
            nonlocal passes
            seed, start = torch.initial_seed(), passes * length
            if self.trainer is not None:
                seed, start = getattr(self.trainer.lightning_module, "seed", seed), batches_done(self.trainer)
                if getattr(self.trainer, "overfit_batches", 0):  # every epoch is the first
                    start %= int(self.trainer.num_training_batches)
            passes += 1
            for number in range(start, start + length):
                seeds = torch.arange(sampler.batch_size) + derive_seed(seed, "images", number) // 2  # as released
                yield Order(sampler.batch(seed, number), seeds)

        model = self.trainer.lightning_module if self.trainer else None
        stride = getattr(model, "code_stride", 0)
        changed = Transformed(rows, self.transforms, stride) if self.transforms else rows
        return self._open(changed, orders, length, sampler.classes if self.balance else 0)

    def val_dataloader(self) -> Loader:
        return self.loader("val")

    def test_dataloader(self) -> Loader:
        loader = self.loader(self.scored_split)
        require(len(loader) > 0, f"the {self.scored_split} split has no {self.noun} to score")
        return loader

    def predict_dataloader(self) -> Loader:
        return self.test_dataloader()

    def digest(self, split: str) -> str:
        """A hash of a split's labels and values, as the model sees them. It reads every row once."""
        self.setup()
        if split not in self._digests:
            rows = self.splits[split]
            parts = (rows.take(part, part) for part in torch.arange(len(rows)).split(256) if len(part))
            self._digests[split] = digest(chain([rows.labels], parts))
        return self._digests[split]

    def loader(self, split: str, per_class: int | None = None) -> Loader:
        """Every row of "train", "val" or "test" exactly once, in order, shared among the ranks.

        A class with more rows than `per_class` gives only that many.
        """
        self.setup()
        rows = self.splits[split]
        if per_class is not None:
            rows = Subset(rows, at_most(rows.labels, [per_class] * len(self.class_names), self.split_seed, "at most"))

        def orders() -> Iterator[Order]:
            return (Order(indices, indices) for indices in torch.arange(len(rows)).split(self.batch_size))

        return self._open(rows, orders, math.ceil(len(rows) / self.batch_size), 0)

    def teardown(self, stage: str | None = None) -> None:
        for loader in self._loaders:
            loader.close()

    def on_exception(self, exception: BaseException) -> None:
        self.teardown()

    def _open(self, rows: RowSet, orders: Callable[[], Iterator[Order]], length: int, classes: int) -> Loader:
        is_for_cuda = self.trainer is not None and self.trainer.strategy.root_device.type == "cuda"
        loader = Loader(rows, orders, length, classes, self._workers(), pinned=is_for_cuda)
        self._loaders.add(loader)
        return loader

    def _workers(self) -> int:
        return self._default_workers() if self.num_workers is None else self.num_workers

    def _default_workers(self) -> int:
        return 0


def _check_test_split(names: list[str], rows: RowSet, noun: str) -> None:
    """Say before training what would spoil the scores after it."""
    if absent := _absent(names, rows):
        require(len(names) - len(absent) >= 2, f"the test split needs two classes, but lacks {_some(absent)}")
        rank_zero_warn(f"the test split has no {noun} of class {_some(absent)}, which the scores leave out")
    counts = rows.labels.bincount(minlength=len(names)).tolist()
    if rare := {name: n for name, n, kept in zip(names, counts, scorable(counts), strict=True) if n and not kept}:
        rank_zero_warn(
            f"the test split has too few {noun} of class {named_sizes(rare)} to give it a distance. "
            f"Add {noun}, or raise test_fraction"
        )


def _absent(names: list[str], rows: RowSet) -> list[str]:
    counts = rows.labels.bincount(minlength=len(names)).tolist()
    return [name for name, count in zip(names, counts, strict=True) if count == 0]


def _some(names: list[str]) -> str:
    return ", ".join(map(repr, names[:10])) + (f" and {len(names) - 10:,} more" if names[10:] else "")
