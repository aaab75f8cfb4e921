"""Content hashes of tensors."""

import hashlib
from collections.abc import Iterable

import torch
from torch import Tensor


def digest(tensors: Iterable[Tensor], purpose: str = "", bits: int = 128) -> str:
    """Hash shapes, dtypes and values, whatever the device and the memory layout.

    Args:
        tensors: What to hash.
        purpose: Hashes for different purposes are unrelated.
        bits: The length of the hash, up to 256.

    Returns:
        Hexadecimal digits.
    """
    state = hashlib.sha256(purpose.encode())
    for tensor in tensors:
        state.update(f"{tuple(tensor.shape)}{tensor.dtype}".encode())
        state.update(tensor.detach().cpu().flatten().contiguous().view(torch.uint8).numpy().data)
    return state.hexdigest()[: bits // 4]
