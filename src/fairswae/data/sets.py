"""Labelled rows of any shape, read a batch at a time."""

import torch
from torch import Tensor


def unit_range(images: Tensor, dtype: torch.dtype = torch.float32) -> Tensor:
    """Bytes become floats in [0, 1]. Floats only change their dtype."""
    return images.to(dtype) / 255 if images.dtype == torch.uint8 else images.to(dtype)


class RowSet:
    """Base of the sets. A subclass has `labels`, (N,) class indices, and defines `take`."""

    labels: Tensor
    #: Whether `take` is too quick to be worth a worker process.
    in_memory = False

    def __len__(self) -> int:
        return len(self.labels)

    def take(self, indices: Tensor, seeds: Tensor) -> Tensor:
        """The rows at these indices, stacked. A random transform draws from its row's seed."""
        raise NotImplementedError


class TensorRows(RowSet):
    """Rows held in memory as one tensor."""

    in_memory = True

    def __init__(self, images: Tensor, labels: Tensor) -> None:
        self.images, self.labels = images, labels.long()

    def take(self, indices: Tensor, seeds: Tensor) -> Tensor:
        return self.images.index_select(0, indices)


class Subset(RowSet):
    """Some rows of another set, which is not copied."""

    def __init__(self, whole: RowSet, indices: Tensor) -> None:
        self.whole, self.indices = whole, indices
        self.labels, self.in_memory = whole.labels[indices], whole.in_memory

    def take(self, indices: Tensor, seeds: Tensor) -> Tensor:
        return self.whole.take(self.indices[indices], seeds)


# The rows of images are (C, H, W) bytes, or floats in [0, 1].
ImageSet, TensorImages = RowSet, TensorRows
