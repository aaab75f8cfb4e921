"""From the batch of one rank to the codes of all ranks, class by class."""

from collections.abc import Sequence

from torch import Tensor

from fairswae.data.balancing import class_members
from fairswae.data.loader import Batch
from fairswae.distributed import gather_rows, rank_and_size
from fairswae.errors import require
from fairswae.precision import at_least_float32


def as_batch(batch: Batch | Sequence[Tensor]) -> Batch:
    """Accept the (images, labels) pairs of an ordinary DataLoader too."""
    if isinstance(batch, Batch):
        return batch
    require(
        rank_and_size()[1] == 1,
        "on several devices the batches must come from a fairswae DataModule, which splits one global batch",
    )
    require(len(batch) == 2, f"a batch must be (images, labels), but has {len(batch)} parts")
    images, labels = batch
    require(labels.shape == images.shape[:1], f"{tuple(labels.shape)} labels for {len(images)} images")
    return Batch(images, labels.long(), len(labels), classes=0)


def global_codes(codes: Tensor, batch: Batch) -> tuple[Tensor, list[Tensor]]:
    """The codes of all ranks, with their gradients: together, and class by class."""
    codes = gather_rows(at_least_float32(codes), batch.total)
    if batch.classes:
        return codes, list(codes.chunk(batch.classes))
    return codes, [codes[members] for members in class_members(batch.labels) if len(members)]
