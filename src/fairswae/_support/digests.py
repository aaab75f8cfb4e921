"""Content hashes of tensors."""

import hashlib
from collections.abc import Iterable

import torch
from torch import Tensor


def digest(tensors: Iterable[Tensor]) -> str:
    """A hash of shapes, dtypes and values, whatever the device and the memory layout."""
    state = hashlib.sha256()
    for tensor in tensors:
        state.update(f"{tuple(tensor.shape)}{tensor.dtype}".encode())
        state.update(tensor.detach().cpu().flatten().contiguous().view(torch.uint8).numpy().data)
    return state.hexdigest()[:32]
