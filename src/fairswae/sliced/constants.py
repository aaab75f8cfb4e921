"""A cache for tables that depend on sizes alone, so that a step copies nothing to its device."""

from collections.abc import Callable, Hashable
from functools import lru_cache

import torch
from numpy.typing import NDArray
from torch import Tensor
from torch._subclasses.fake_tensor import FakeTensor
from torch._subclasses.functional_tensor import FunctionalTensor

Builder = Callable[..., tuple[NDArray, ...]]


def constants(build: Builder, *key: Hashable, like: Tensor) -> tuple[Tensor, ...]:
    """Return the arrays of `build(*key)` as tensors on `like`'s device, floats in `like`'s dtype."""
    # Fake and traced tensors belong to the mode that made them, and must not outlive it.
    traced = torch.compiler.is_compiling() or isinstance(like, FakeTensor | FunctionalTensor)
    return (_convert if traced or torch._C._are_functorch_transforms_active() else _cached)(
        build, key, like.device, like.dtype
    )


def _convert(build: Builder, key: tuple[Hashable, ...], device: torch.device, dtype: torch.dtype) -> tuple[Tensor, ...]:
    with torch.inference_mode(False):  # a table first needed in validation is used in training too
        tensors = [torch.tensor(array) for array in build(*key)]
        return tuple(t.to(device, dtype if t.is_floating_point() else t.dtype) for t in tensors)


_cached = lru_cache(maxsize=64)(_convert)
