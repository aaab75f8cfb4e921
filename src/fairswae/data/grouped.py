"""The base of the image DataModules: splits, and class-balanced batches."""

import math
from collections.abc import Callable, Iterator
from itertools import chain
from weakref import WeakSet

import torch
from lightning.pytorch import LightningDataModule
from lightning.pytorch.utilities import rank_zero_warn

from fairswae.data.loading import Loader, Order
from fairswae.data.sampling import BalancedSampler, hold_out
from fairswae.data.sets import ImageSet, Subset
from fairswae.digests import digest
from fairswae.distributed import rank_and_size
from fairswae.errors import require
from fairswae.seeding import derive_seed
from fairswae.training.task import batches_done

MAX_CLASSES = 10_000
MAX_BATCH_SIZE = 1_000_000
#: Images of each class in a batch that cannot hold all classes.
SUBSET_CLASS_SIZE = 8
#: A smaller batch that cannot hold all classes is more likely a mistake, and is refused.
MIN_SUBSET_BATCH = 32
FEW_TEST_IMAGES = 20


def check_classes(names: list[str], source: str = "the data") -> None:
    """Refuse too few classes, and too many."""
    require(len(names) >= 2, f"fairness needs at least two classes, but {source} has only {names}")
    require(len(names) <= MAX_CLASSES, f"{source} has {len(names):,} classes, past the limit of {MAX_CLASSES:,}")


class ImageData(LightningDataModule):
    """Base of the image DataModules. A subclass defines `read`.

    Args:
        batch_size: Images in one step on all devices together, rounded down to a multiple of its classes.
        val_fraction: The share of each class's training images held out for validation, unless the data
            brings a validation split.
        split_seed: Chooses the held-out images. It is apart from the run's seed, so that runs compare.
        classes_per_batch: Draw only this many classes for each step. By default all are in every batch,
            unless one of 32 or more cannot hold two images of each.
        num_workers: Processes on each device that read images which are not held in memory. By default
            image files get one for each core, up to 8, and other data gets none.
    """

    def __init__(
        self,
        batch_size: int = 250,
        val_fraction: float = 0.1,
        split_seed: int = 0,
        classes_per_batch: int | None = None,
        num_workers: int | None = None,
    ) -> None:
        super().__init__()
        require(1 <= batch_size <= MAX_BATCH_SIZE, f"batch_size must be 1 to {MAX_BATCH_SIZE:,}, got {batch_size}")
        require(0 <= val_fraction < 1, f"val_fraction must be from 0 to below 1, got {val_fraction}")
        require(classes_per_batch is None or classes_per_batch >= 2, "classes_per_batch must be 2 or more")
        require(num_workers is None or num_workers >= 0, f"num_workers cannot be negative, got {num_workers}")
        self.batch_size = batch_size
        self.val_fraction = val_fraction
        self.split_seed = split_seed
        self.classes_per_batch = classes_per_batch
        self.num_workers = num_workers
        #: The split that `test_dataloader` serves: "test", or "val" for tuning.
        self.scored_split = "test"
        #: These three are known after `setup`.
        self.class_names: list[str] = []
        self.image_shape = (0, 0, 0)
        self.splits: dict[str, ImageSet] = {}
        self._digests: dict[str, str] = {}
        self._loaders: WeakSet[Loader] = WeakSet()

    def read(self) -> tuple[list[str], dict[str, ImageSet]]:
        """Return the class names, and the sets "train", "test" and, if the data has one, "val"."""
        raise NotImplementedError

    def prepare_data(self) -> None:
        """Lightning calls this on one process of each machine first. The others then find downloads and caches."""
        self.setup()

    def setup(self, stage: str | None = None) -> None:
        if self.splits:
            return
        names, splits = self.read()
        check_classes(names)
        if len(splits["train"]):  # without it, the data can still be scored
            absent = _absent(names, splits["train"])
            require(not absent, f"no training images in class {_some(absent)}")
        if "test" in splits and len(splits["test"]):
            _check_test_split(names, splits["test"])
        if "val" not in splits:
            kept, held = hold_out(splits["train"].labels, self.val_fraction, self.split_seed, "val")
            splits |= {"train": Subset(splits["train"], kept), "val": Subset(splits["train"], held)}
        first = torch.zeros(1, dtype=torch.long)
        channels, height, width = max(splits.values(), key=len).take(first, first).shape[1:]
        self.class_names, self.image_shape, self.splits = names, (channels, height, width), splits

    def train_dataloader(self) -> Loader:
        """An epoch has as many images as the training set, and continues the stream of batches."""
        self.setup()
        images = self.splits["train"]
        require(len(images), "the data has no train split, so it can only be scored")
        classes = self.classes_per_batch
        if classes is None and MIN_SUBSET_BATCH <= self.batch_size < 2 * len(self.class_names):
            classes = self.batch_size // SUBSET_CLASS_SIZE
        sampler = BalancedSampler(images.labels, self.batch_size, classes)
        devices = rank_and_size()[1]
        require(sampler.batch_size >= devices, f"batch_size {self.batch_size} is too small for {devices} devices")
        length = max(len(images) // sampler.batch_size, 1)
        passes = 0

        def orders() -> Iterator[Order]:
            nonlocal passes
            seed, start = torch.initial_seed(), passes * length
            if self.trainer is not None:
                seed, start = getattr(self.trainer.lightning_module, "seed", seed), batches_done(self.trainer)
            passes += 1
            for number in range(start, start + length):
                seeds = torch.arange(sampler.batch_size) + derive_seed(seed, "images", number) // 2
                yield Order(sampler.batch(seed, number), seeds)

        return self._open(images, orders, length, sampler.classes)

    def val_dataloader(self) -> Loader:
        return self.loader("val")

    def test_dataloader(self) -> Loader:
        loader = self.loader(self.scored_split)
        require(len(loader) > 0, f"the {self.scored_split} split has no images to score")
        return loader

    def digest(self, split: str) -> str:
        """A hash of a split's labels and pixels, as the model sees them. It reads every image once."""
        self.setup()
        if split not in self._digests:
            images = self.splits[split]
            parts = (images.take(rows, rows) for rows in torch.arange(len(images)).split(256) if len(rows))
            self._digests[split] = digest(chain([images.labels], parts))
        return self._digests[split]

    def loader(self, split: str) -> Loader:
        """Every image of "train", "val" or "test" exactly once, in order, shared among the ranks."""
        self.setup()
        images = self.splits[split]

        def orders() -> Iterator[Order]:
            return (Order(indices, indices) for indices in torch.arange(len(images)).split(self.batch_size))

        return self._open(images, orders, math.ceil(len(images) / self.batch_size), 0)

    def teardown(self, stage: str | None = None) -> None:
        for loader in self._loaders:
            loader.close()

    def on_exception(self, exception: BaseException) -> None:
        self.teardown()

    def _open(self, images: ImageSet, orders: Callable[[], Iterator[Order]], length: int, classes: int) -> Loader:
        loader = Loader(images, orders, length, classes, self._workers())
        self._loaders.add(loader)
        return loader

    def _workers(self) -> int:
        return self._default_workers() if self.num_workers is None else self.num_workers

    def _default_workers(self) -> int:
        return 0


def _check_test_split(names: list[str], images: ImageSet) -> None:
    """Say before training what would spoil the scores after it."""
    if absent := _absent(names, images):
        require(len(names) - len(absent) >= 2, f"the test split needs two classes, but lacks {_some(absent)}")
        rank_zero_warn(f"the test split has no images of class {_some(absent)}, which the scores leave out")
    counts = images.labels.bincount().tolist()
    fewest = min(filter(None, counts))
    if fewest < FEW_TEST_IMAGES and 2 * fewest < max(counts):
        rank_zero_warn(
            f"class {names[counts.index(fewest)]!r} has only {fewest} of the test images. Classes are compared at "
            "equal counts, so all fairness scores will be noisy. Add images, or raise test_fraction"
        )


def _absent(names: list[str], images: ImageSet) -> list[str]:
    counts = images.labels.bincount(minlength=len(names)).tolist()
    return [name for name, count in zip(names, counts, strict=True) if count == 0]


def _some(names: list[str]) -> str:
    return ", ".join(map(repr, names[:10])) + (f" and {len(names) - 10:,} more" if names[10:] else "")
