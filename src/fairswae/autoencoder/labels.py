"""Classes as users give them: by name or by index, one for each row or one for all."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from fairswae._support.errors import require
from fairswae.formats.images.reading import composed

Labels = Tensor | np.ndarray | Sequence[int | str] | int | str


def class_indices(labels: Labels | None, count: int, names: Sequence[str]) -> Tensor:
    """Check labels, and turn them into indices.

    Args:
        labels: One for each row, or one for all. Text is a name, and a number is an index.
        count: N, the number of rows.
        names: Of the classes.

    Returns:
        (N,) class indices.

    >>> class_indices("Cat", 2, ["dog", "cat"]), class_indices(["dog", 1], 2, ["dog", "cat"])
    (tensor([1, 1]), tensor([0, 1]))
    """
    require(labels is not None, "this decoder was trained with the label: pass labels, one for each code")
    indices = labels if isinstance(labels, Tensor) else _as_numbers(labels, names)
    if indices.ndim == 0:
        indices = indices.expand(count)
    require(indices.shape == (count,), f"labels must have shape ({count},), got {tuple(indices.shape)}")
    valid = (indices == indices.long()) & (indices >= 0) & (indices < len(names))
    require(valid.all(), f"labels must be class indices from 0 to {len(names) - 1}")
    return indices.long().contiguous()


def class_index(name: str, names: Sequence[str]) -> int:
    """Find a class as `find_class` does, but refuse a name that means none.

    Args:
        name: As the user typed it.
        names: Of the classes.

    Returns:
        The class's index.
    """
    index = find_class(name, names)
    require(index >= 0, f"there is no class {str(name)!r}. Choose from {names!s:.400}")
    return index


def find_class(name: str, names: Sequence[str]) -> int:
    """Find the class that a user means by a name, in any letter case.

    Args:
        name: As the user typed it.
        names: Of the classes.

    Returns:
        The class's index, or −1 if the name means none or several.
    """
    if name in names:
        return names.index(name)
    folded = composed(name).strip().casefold()
    alike = [index for index, known in enumerate(names) if composed(known).casefold() == folded]
    return alike[0] if len(alike) == 1 else -1


def _as_numbers(labels: Labels | None, names: Sequence[str]) -> Tensor:
    given = np.asarray(labels, dtype=object)
    texts = {label for label in given.flat if isinstance(label, str)}
    indices = {text: class_index(text, names) for text in texts}
    numbers = [indices[label] if isinstance(label, str) else label for label in given.flat]
    require(all(hasattr(number, "__float__") for number in numbers), "labels must be class names or indices")
    return torch.tensor(list(map(float, numbers))).view(given.shape)
