"""Row-wise sorting: NumPy's vectorised sorts on a CPU, `torch.sort` elsewhere.

Both keep tied values in their input order, so they give the same gradients as well as the same costs.
"""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor


def on_host(tensor: Tensor) -> bool:
    """Whether the tensor's values can be read at no cost: not on a device, fake, or being traced."""
    return (
        not torch.compiler.is_compiling()
        and type(tensor) in (Tensor, torch.nn.Parameter)
        and tensor.device.type == "cpu"
        and not torch._C._are_functorch_transforms_active()
    )


def sort_rows(values: Tensor) -> Tensor:
    """Sort along the last axis, differentiably.

    Args:
        values: (..., n) numbers in float32 or float64.

    Returns:
        The (..., n) values in ascending order.
    """
    if not on_host(values):
        return values.sort(stable=True).values
    if not values.requires_grad:
        return torch.from_numpy(np.sort(values.numpy()))
    return values.gather(-1, argsort_rows(values))


def argsort_rows(values: Tensor) -> Tensor:
    """Find the stable sorting order along the last axis.

    Args:
        values: (..., n) numbers in float32 or float64.

    Returns:
        (..., n) indices that put them in ascending order.
    """
    if not on_host(values):
        return values.argsort(stable=True)
    array = values.detach().numpy()
    if array.dtype == np.float32:
        return torch.from_numpy(_argsort32(array))
    return torch.from_numpy(_argsort64(array))


def _argsort32(values: NDArray[np.float32]) -> NDArray[np.int64]:
    # Sorting 64-bit words that hold the value above its index is several times faster than argsort.
    bits = (values + np.float32(0)).view(np.int32)  # adding zero makes -0.0 tie with 0.0
    flip = bits >> 31
    flip &= 0x7FFFFFFF
    bits ^= flip  # integers that order as the floats do
    words = bits.astype(np.int64)
    words <<= 32
    words |= np.arange(values.shape[-1])
    words.sort()
    words &= 0xFFFFFFFF
    return words


def _argsort64(values: NDArray[np.float64]) -> NDArray[np.int64]:
    # NumPy's fast argsort is not stable, so the rare rows with ties are sorted again.
    order = values.argsort()
    ordered = np.take_along_axis(values, order, -1)
    tied = (ordered[..., 1:] == ordered[..., :-1]).any(-1)
    order[tied] = values[tied].argsort(kind="stable")
    return order
