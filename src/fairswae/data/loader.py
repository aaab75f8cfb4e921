"""Turning lists of indices into this rank's share of each batch.

`Loader` is deliberately not a `DataLoader`: Lightning would put its own sampler into one.
"""

import multiprocessing.util
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset

from fairswae._support.errors import InputError, require
from fairswae._support.ranks import local_rows, rank_and_size
from fairswae.data.sets import RowSet
from fairswae.training.cluster.signals import TO_ALL, signals_held, start_method


class Batch(NamedTuple):
    """One rank's rows of a global batch."""

    inputs: Tensor
    labels: Tensor
    #: Rows on all ranks together.
    total: int
    #: Equal runs of one class each that the global batch is made of; 0 if it is not balanced.
    classes: int
    targets: Tensor | None = None

    @property
    def images(self) -> Tensor:
        return self.inputs

    def pin_memory(self) -> "Batch":
        """The same batch in page-locked memory."""
        targets = None if self.targets is None else self.targets.pin_memory()
        return self._replace(inputs=self.inputs.pin_memory(), labels=self.labels.pin_memory(), targets=targets)


def as_batch(batch: Batch | Sequence[Tensor]) -> Batch:
    """Accept the (images, labels) or (images, labels, targets) of an ordinary DataLoader too."""
    if isinstance(batch, Batch):
        return batch
    require(
        rank_and_size()[1] == 1,
        "on several devices the batches must come from a fairswae DataModule, which splits one global batch",
    )
    require(len(batch) in (2, 3), f"a batch must be (images, labels), but has {len(batch)} parts")
    images, labels, *targets = batch
    require(labels.shape == images.shape[:1], f"{tuple(labels.shape)} labels for {len(images)} images")
    return Batch(images, labels.long(), len(labels), 0, *targets)


class Order(NamedTuple):
    """A global batch to fetch: its rows' indices, and a seed for each one's random transforms."""

    indices: Tensor
    seeds: Tensor


class Loader:
    """Iterates over `length` batches, of which `orders()` gives the content anew on each pass.

    With `pinned`, batches lie in page-locked memory, from which CUDA copies without making the host wait.
    """

    def __init__(
        self,
        rows: RowSet,
        orders: Callable[[], Iterator[Order]],
        length: int,
        classes: int,
        workers: int,
        pinned: bool = False,
    ) -> None:
        self._pinned = pinned
        self._orders, self._length = partial(_own_orders, orders), length
        self._fetcher = _Fetcher(rows, classes)
        self._count = 0 if rows.in_memory else workers
        self._workers: DataLoader | None = None

    def close(self) -> None:
        """Let the workers go. Left to the garbage collector, their queues would close before they are told."""
        self._workers = None

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[Batch]:
        # A generator, so nothing is ordered before the first batch is asked for. Lightning starts
        # iterating before it has restored a checkpoint's position.
        for batch in self._with_workers() if self._count else map(self._fetcher.__getitem__, self._orders()):
            if isinstance(batch, InputError):
                raise batch
            yield batch.pin_memory() if self._pinned else batch  # free where the workers' thread has done it

    def _with_workers(self) -> Iterator[Batch | InputError]:
        if self._workers is None:
            method = start_method()
            if method == "forkserver" and sys.platform == "linux" and sys.version_info >= (3, 14):
                method = "fork"  # under the new default, workers import torch anew and cannot take a notebook's classes
            self._workers = DataLoader(
                self._fetcher,
                batch_size=None,
                sampler=_Reiterable(self._orders),
                num_workers=self._count,
                persistent_workers=True,
                pin_memory=self._pinned,
                worker_init_fn=partial(_outlast_signals, _exit_flag(self)),
                multiprocessing_context=method,
                generator=torch.Generator(),  # leaves the global one alone
            )
        with signals_held():
            return iter(self._workers)


def _own_orders(orders: Callable[[], Iterator[Order]]) -> Iterator[tuple[Tensor, Tensor, int]]:
    for indices, seeds in orders():
        own = local_rows(len(indices))
        yield indices[own], seeds[own], len(indices)


class _Fetcher(Dataset):
    def __init__(self, rows: RowSet, classes: int) -> None:
        self.rows, self.classes = rows, classes

    def __getitem__(self, order: tuple[Tensor, Tensor, int]) -> Batch | InputError:
        indices, seeds, total = order
        try:
            rows = self.rows.take(indices, seeds) if len(indices) else torch.empty(0)
        except InputError as error:
            return error  # raised in a worker, it would come back with a traceback in its message
        targets = None if self.rows.targets is None else self.rows.targets[indices]
        return Batch(rows, self.rows.labels[indices], total, self.classes, targets)


class _Reiterable:
    def __init__(self, start: Callable[[], Iterator[Any]]) -> None:
        self.start = start

    def __iter__(self) -> Iterator[Any]:
        return self.start()


def _exit_flag(loader: Loader) -> Any:
    """Shared with the workers, and set when their loader or this process goes. Torch then terminates them."""
    flag = multiprocessing.RawValue("b", 0)
    multiprocessing.util.Finalize(loader, setattr, (flag, "value", 1), exitpriority=0)
    return flag


def _outlast_signals(exiting: Any, worker: int) -> None:
    """Terminals and schedulers signal every process. Workers live on while the checkpoint is saved."""

    def leave_later(*_: Any) -> None:
        timer = threading.Timer(0 if exiting.value else 60, os._exit, [0])
        timer.daemon = True
        timer.start()

    for number in TO_ALL:
        signal.signal(number, leave_later if number == signal.SIGTERM else signal.SIG_IGN)
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_UNBLOCK, TO_ALL)
