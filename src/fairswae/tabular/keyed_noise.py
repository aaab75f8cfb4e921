"""Noise that repeats for the same rows, and that a receiver of the codes can neither predict nor recognise."""

import hashlib
import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.special import ndtri
from torch import Tensor

from fairswae._support.errors import require

_CELLS_AT_ONCE = 2_000_000


def keyed_codes(encode: Callable[..., Tensor], rows: NDArray[np.floating], key: str) -> NDArray[np.float32]:
    """The codes of stored rows. The noise depends on the key and on all the rows together, but not on their order.

    Noise that depended on its own row alone would give equal rows equal codes, from which they could be recognised.
    """
    step = math.ceil(_CELLS_AT_ONCE / rows.shape[1])
    starts = range(0, len(rows), step)
    hashes = row_hashes(rows)
    order = hashes.argsort(kind="stable")
    seed = hashlib.blake2b(key.encode() + hashes[order].tobytes(), digest_size=8).digest()
    generator = torch.Generator().manual_seed(int.from_bytes(seed, "little"))
    parts = (torch.from_numpy(rows[order[start : start + step]].astype(np.float32)) for start in starts or [0])
    codes = torch.cat([encode(part, generator).float().cpu() for part in parts]).numpy()[order.argsort()]
    require(np.isfinite(codes).all(), "the model has diverged: its codes hold NaN")
    return codes


def noise_by_id(rows: NDArray[np.floating], ids: Sequence[str], key: str, dim: int) -> Tensor:
    """(N, dim) standard normal noise. Each row's depends on the key, its values and its id, and on no other row."""
    streams = (
        hashlib.shake_256(f"{key} {own} {name}".encode(errors="surrogatepass")).digest(4 * dim)
        for own, name in zip(row_hashes(rows).tolist(), ids, strict=True)
    )
    levels = (np.frombuffer(b"".join(streams), "<u4") + 0.5) / 2**32
    return torch.from_numpy(ndtri(levels)).float().view(len(rows), dim)


def row_hashes(rows: NDArray[np.floating]) -> NDArray[np.uint64]:
    """One number for each row, the same for every NaN and for both zeros."""
    step = math.ceil(_CELLS_AT_ONCE / rows.shape[1])
    return np.concatenate([np.zeros(0, np.uint64), *(_hashes(rows[n : n + step]) for n in range(0, len(rows), step))])


def _hashes(rows: NDArray[np.floating]) -> NDArray[np.uint64]:
    bits = (np.nan_to_num(rows.astype(np.float32), nan=np.inf) + np.float32(0)).view(np.uint32).astype(np.uint64)
    factors = np.random.PCG64(0).random_raw(rows.shape[1]) | np.uint64(1)
    return (bits * factors).sum(1, dtype=np.uint64)
