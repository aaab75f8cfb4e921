"""Labelled rows of any shape, read a batch at a time."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from fairswae._support.errors import InputError
from fairswae._support.seeding import seeded


def unit_range(images: Tensor, dtype: torch.dtype = torch.float32) -> Tensor:
    """Bytes become floats in [0, 1]. Floats only change their dtype."""
    return images.to(dtype).div_(255) if images.dtype == torch.uint8 else images.to(dtype)


class RowSet:
    """Base of the sets. A subclass has `labels`, (N,) class indices, and defines `take`."""

    labels: Tensor
    #: Whether `take` is too quick to be worth a worker process.
    in_memory = False
    #: (N,) floats: what the codes should keep, as a number or a class index. NaN is unknown.
    targets: Tensor | None = None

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
        self.targets = None if whole.targets is None else whole.targets[indices]

    def take(self, indices: Tensor, seeds: Tensor) -> Tensor:
        return self.whole.take(self.indices[indices], seeds)


class Transformed(Subset):
    """Another set, with each row put through random transforms that depend on its seed alone.

    Args:
        whole: The rows.
        transforms: Applied in order.
        stride: If above zero, they may bring all images to another height and width that are multiples of it.
    """

    def __init__(self, whole: RowSet, transforms: Sequence[nn.Module], stride: int = 0) -> None:
        super().__init__(whole, torch.arange(len(whole)))
        self.transform = nn.Sequential(*transforms)
        self.stride = stride

    def take(self, indices: Tensor, seeds: Tensor) -> Tensor:
        rows = super().take(indices, seeds)
        changed = []
        with seeded("transforms"):
            for row, seed in zip(rows, seeds.tolist(), strict=True):
                torch.default_generator.manual_seed(seed)
                changed.append(self.transform(row))

        shape = tuple(rows.shape[1:])
        if self.stride:
            shape = (shape[0], *changed[0].shape[1:])
            if any(side % self.stride for side in shape[1:]):
                raise InputError(f"transforms must give sides that are multiples of {self.stride}, but gave {shape}")
        for row in changed:
            if row.shape != shape:
                raise InputError(f"transforms must keep the shape {shape}, but gave {tuple(row.shape)}")
        return torch.stack(changed)


# The rows of images are (C, H, W) bytes, or floats in [0, 1].
ImageSet = RowSet
TensorImages = TensorRows
