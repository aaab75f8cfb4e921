"""From the batch of one rank to the codes of all ranks, class by class."""

from collections.abc import Sequence

import torch
from torch import Tensor

from fairswae.data.balancing import class_members
from fairswae.data.loader import Batch
from fairswae.distributed import gather_rows, own_rows, rank_and_size
from fairswae.errors import require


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


def global_labels(batch: Batch) -> Tensor:
    """The labels of all ranks."""
    return gather_rows(batch.labels, batch.total)


def by_class(codes: Tensor, batch: Batch) -> list[Tensor]:
    """The codes of all ranks, for each class that is in the batch."""
    if batch.classes:
        return list(codes.chunk(batch.classes))
    return [codes[members] for members in class_members(global_labels(batch)) if len(members)]


def spread_rows(count: int, total: int) -> tuple[Tensor, slice]:
    """Choose `count` evenly spaced rows of a global batch, from a random start, so that classes and ranks share them.

    Returns those of this rank, counted from its first row, and their places among all that were chosen.
    """
    chosen, own = (torch.arange(count) * total + torch.randint(total, ())) // max(count, 1), own_rows(total)
    first, last = int((chosen < own.start).sum()), int((chosen < own.stop).sum())
    return chosen[first:last] - own.start, slice(first, last)
