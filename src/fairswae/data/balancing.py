"""Which images go into which split and which batch."""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from fairswae._support.errors import require
from fairswae._support.seeding import derive_seed


def permutation(size: int, *key: int | str) -> Tensor:
    """A random order that depends on the key alone."""
    return torch.from_numpy(np.random.default_rng(derive_seed(*key)).permutation(size))


def class_members(labels: Tensor) -> list[Tensor]:
    """The indices of each class's images."""
    return list(labels.argsort(stable=True).split(labels.bincount().tolist()))


def hold_out(labels: Tensor, fraction: float, *key: int | str) -> tuple[Tensor, Tensor]:
    """Split each class at random. Returns the indices kept and those held out.

    A class of two or more images gives at least one to each side.
    """
    held = torch.zeros(len(labels), dtype=torch.bool)
    for label, members in enumerate(class_members(labels)):
        count = min(max(round(fraction * len(members)), 1), max(len(members) - 1, 0)) if fraction else 0
        held[members[permutation(len(members), *key, label)[:count]]] = True
    return (~held).nonzero()[:, 0], held.nonzero()[:, 0]


def hold_out_together(labels: Tensor, firsts: Tensor, fraction: float, *key: int | str) -> tuple[Tensor, Tensor]:
    """`hold_out`, where rows with the same number in `firsts` go to the same side."""
    kinds, places = firsts.unique(return_inverse=True)
    held = torch.isin(places, hold_out(labels.new_zeros(len(kinds)).scatter(0, places, labels), fraction, *key)[1])
    return (~held).nonzero()[:, 0], held.nonzero()[:, 0]


def at_most(labels: Tensor, counts: Sequence[int], *key: int | str) -> Tensor:
    """The indices, in order, of at most so many rows of each class, chosen at random."""
    classes = enumerate(zip(class_members(labels), counts, strict=False))
    return torch.cat([rows[permutation(len(rows), *key, label)[:count]] for label, (rows, count) in classes]).sort()[0]


class BalancedSampler:
    """An endless stream of batches with equally many images of each class, class after class.

    Each class runs through its own reshuffled cycle, so small classes repeat sooner and no image is left out.
    A batch depends on (seed, number) alone: not on the batches before it, the workers or the devices.

    Args:
        labels: (N,) class indices, with no class empty.
        batch_size: Rounded down to a multiple of the classes in a batch.
        classes_per_batch: Fewer than all makes each batch draw that many classes.

    >>> BalancedSampler(torch.tensor([0, 0, 0, 0, 1]), batch_size=4).batch(seed=0, number=0)[2:]
    tensor([4, 4])
    """

    def __init__(self, labels: Tensor, batch_size: int, classes_per_batch: int | None = None) -> None:
        self.members = [rows.numpy() for rows in class_members(labels.cpu())]  # small slices are quicker in NumPy
        self.classes = min(classes_per_batch or len(self.members), len(self.members))
        self.per_class = batch_size // self.classes
        require(
            self.per_class >= 2,
            f"batch_size {batch_size} is too small for {self.classes} classes: each needs at least 2 images. "
            f"Raise it to {2 * self.classes} or more, or lower classes_per_batch",
        )
        self.batch_size = self.classes * self.per_class
        self._orders: dict[int, tuple[tuple[int, int], NDArray]] = {}

    def batch(self, seed: int, number: int) -> Tensor:
        """The indices of batch `number`."""
        # In one round, each class is in at most one batch.
        round_, place = divmod(number, len(self.members) // self.classes)
        labels = list(range(self.classes))
        if self.classes < len(self.members):
            order = permutation(len(self.members), seed, "classes", round_)
            labels = order[place * self.classes :][: self.classes].tolist()
        pieces = [piece for label in labels for piece in self._pieces(seed, label, round_)]
        return torch.from_numpy(np.concatenate(pieces))

    def _pieces(self, seed: int, label: int, round_: int) -> list[NDArray]:
        members, pieces = self.members[label], []
        position, stop = round_ * self.per_class, (round_ + 1) * self.per_class
        while position < stop:
            cycle, offset = divmod(position, len(members))
            if label not in self._orders or self._orders[label][0] != (seed, cycle):
                self._orders[label] = (seed, cycle), members[permutation(len(members), seed, label, cycle).numpy()]
            pieces.append(self._orders[label][1][offset : offset + stop - position])
            position += len(pieces[-1])
        return pieces
