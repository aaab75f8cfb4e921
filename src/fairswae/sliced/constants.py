"""A cache for tables that depend on sizes alone, so that a training step copies nothing to its device."""

from collections.abc import Callable, Hashable
from functools import lru_cache

import torch
from numpy.typing import NDArray
from torch import Tensor
from torch._subclasses.fake_tensor import FakeTensor
from torch._subclasses.functional_tensor import FunctionalTensor

Builder = Callable[..., tuple[NDArray, ...]]


def constants(build: Builder, *key: Hashable, like: Tensor) -> tuple[Tensor, ...]:
    """Compute NumPy arrays once, and keep them as tensors.

    Args:
        build: A pure function that returns arrays.
        key: Its arguments.
        like: A tensor that gives the device, and the dtype of floating-point results.

    Returns:
        The arrays of `build(*key)`, as tensors. They are shared, and must not be changed.
    """
    # Fake and traced tensors belong to the mode that made them, and must not outlive it.
    traced = torch.compiler.is_compiling() or isinstance(like, FakeTensor | FunctionalTensor)
    if traced or torch._C._are_functorch_transforms_active():
        return _convert(build, key, like.device, like.dtype)
    return _cached(build, key, like.device, like.dtype)


def _convert(build: Builder, key: tuple[Hashable, ...], device: torch.device, dtype: torch.dtype) -> tuple[Tensor, ...]:
    tables = []
    with torch.inference_mode(False):  # a table that validation needs first is used in training too
        for array in build(*key):
            table = torch.tensor(array)
            tables.append(table.to(device, dtype if table.is_floating_point() else table.dtype))
    return tuple(tables)


_cached = lru_cache(maxsize=64)(_convert)
