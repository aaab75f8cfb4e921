"""Classes as users give them: by name or by index, one for each row or one for all."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from fairswae._support.errors import require
from fairswae.formats.images.reading import composed

Labels = Tensor | np.ndarray | Sequence[int | str] | int | str


def class_indices(labels: Labels | None, count: int, names: Sequence[str]) -> Tensor:
    """One class index for each of `count` rows. Text is a name, and a number is an index.

    >>> class_indices("Cat", 2, ["dog", "cat"]), class_indices(["dog", 1], 2, ["dog", "cat"])
    (tensor([1, 1]), tensor([0, 1]))
    """
    require(labels is not None, "this decoder was trained with the label: pass labels, one for each code")
    if not isinstance(labels, Tensor):
        given = np.asarray(labels, dtype=object)
        known = {name: class_index(name, names) for name in {own for own in given.flat if isinstance(own, str)}}
        numbers = [known[own] if isinstance(own, str) else own for own in given.flat]
        require(all(hasattr(own, "__float__") for own in numbers), "labels must be class names or indices")
        labels = torch.tensor(list(map(float, numbers))).view(given.shape)
    indices = labels.expand(count) if labels.ndim == 0 else labels
    require(indices.shape == (count,), f"labels must have shape ({count},), got {tuple(indices.shape)}")
    valid = (indices == indices.long()) & (indices >= 0) & (indices < len(names))
    require(valid.all(), f"labels must be class indices from 0 to {len(names) - 1}")
    return indices.long().contiguous()


def class_index(name: str, names: Sequence[str]) -> int:
    """The class that a user means by a name, in any letter case."""
    index = find_class(name, names)
    require(index >= 0, f"there is no class {str(name)!r}. Choose from {names!s:.400}")
    return index


def find_class(name: str, names: Sequence[str]) -> int:
    """The same, or −1 if the name means none."""
    alike = [index for index, own in enumerate(names) if composed(own).casefold() == composed(name).strip().casefold()]
    return names.index(name) if name in names else alike[0] if len(alike) == 1 else -1
