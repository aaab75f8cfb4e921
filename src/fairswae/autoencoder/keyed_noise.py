"""Encoding a table so that the same table always gets the same codes, and still no two rows share their noise."""

import hashlib
import math

import numpy as np
import torch
from numpy.typing import NDArray

from fairswae.autoencoder.module import FairSWAE
from fairswae.errors import require

_CELLS_AT_ONCE = 2_000_000


def keyed_codes(model: FairSWAE, rows: NDArray[np.floating], key: str) -> NDArray[np.float32]:
    """The codes of stored rows. The noise depends on the key and on all the rows together, but not on their order.

    Noise that depended on its own row alone would give equal rows equal codes, from which they could be recognised.
    """
    step = math.ceil(_CELLS_AT_ONCE / rows.shape[1])
    starts = range(0, len(rows), step)
    hashes = np.concatenate([np.zeros(0, np.uint64), *(_hashes(rows[start : start + step]) for start in starts)])
    order = hashes.argsort(kind="stable")
    seed = hashlib.blake2b(key.encode() + hashes[order].tobytes(), digest_size=8).digest()
    generator = torch.Generator().manual_seed(int.from_bytes(seed, "little"))
    codes = np.empty((len(rows), model.prior.dim), np.float32)
    for start in starts:
        part = order[start : start + step]
        codes[part] = model.encode(torch.from_numpy(rows[part].astype(np.float32)), generator).float().cpu().numpy()
    require(np.isfinite(codes).all(), "the model has diverged: its codes hold NaN")
    return codes


def _hashes(rows: NDArray[np.floating]) -> NDArray[np.uint64]:
    """One number for each row, the same for every NaN and for both zeros."""
    bits = (np.nan_to_num(rows.astype(np.float32), nan=np.inf) + np.float32(0)).view(np.uint32).astype(np.uint64)
    factors = np.random.PCG64(0).random_raw(rows.shape[1]) | np.uint64(1)
    return (bits * factors).sum(1, dtype=np.uint64)
