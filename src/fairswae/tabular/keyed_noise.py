"""The codes of a table's rows, with noise that repeats for the same rows and that a receiver cannot recognise."""

import hashlib
import math
import secrets
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.special import ndtri
from torch import Tensor

from fairswae._support.errors import require
from fairswae.autoencoder.codes.secret_noise import named_nonces, numbered_nonces

_CELLS_AT_ONCE = 2_000_000
ONE_ROW = "encoded one at a time, equal rows get equal codes, which can leak the group"


def table_codes(
    model: Any, rows: NDArray[np.floating], ids: Sequence[str] | None = None, repeats: bool = True
) -> Tensor:
    """Encode stored rows, with the model's secret noise.

    The noise of a row with an id depends on that id and on its values. Without one it depends on all the rows together,
    but not on their order. If it depended on the row alone, equal rows could be recognised by their equal codes.

    Args:
        model: A trained `Autoencoder`.
        rows: (N, C) rows, which may be mapped from a file.
        ids: N ids, with "" for a row that has none.
        repeats: Whether rows without an id get the same noise in each call.

    Returns:
        (N, h) float32 codes on the CPU.
    """
    hashes = row_hashes(rows)
    order = hashes.argsort(kind="stable")
    table = hashlib.blake2b(hashes[order].tobytes()).hexdigest() if repeats else secrets.token_hex()
    nonces = numbered_nonces(table, torch.from_numpy(order.argsort()))
    if ids is not None:
        has_id = torch.tensor([name != "" for name in ids])
        names = (f"{values} {name}" for values, name in zip(hashes.tolist(), ids, strict=True) if name)
        nonces[has_id] = named_nonces(names)

    parts = (model.secret_codes(_tensor(rows[chunk]), nonces[chunk]) for chunk in _chunks(rows))
    return _joined(list(parts))


def row_hashes(rows: NDArray[np.floating]) -> NDArray[np.uint64]:
    """One number for each of (N, C) rows, the same for every NaN and for both zeros."""
    return np.concatenate([_hashes(rows[chunk]) for chunk in _chunks(rows)])


def _hashes(rows: NDArray[np.floating]) -> NDArray[np.uint64]:
    bits = (np.nan_to_num(rows.astype(np.float32), nan=np.inf) + np.float32(0)).view(np.uint32).astype(np.uint64)
    factors = np.random.PCG64(0).random_raw(rows.shape[1]) | np.uint64(1)
    return (bits * factors).sum(1, dtype=np.uint64)


def _chunks(rows: NDArray[np.floating]) -> list[slice]:
    step = math.ceil(_CELLS_AT_ONCE / rows.shape[1])
    return [slice(start, start + step) for start in range(0, max(len(rows), 1), step)]


def _tensor(rows: NDArray[np.floating]) -> Tensor:
    return torch.from_numpy(np.array(rows, np.float32, order="C"))


def _joined(parts: list[Tensor]) -> Tensor:
    codes = torch.cat([part.float().cpu() for part in parts])
    require(codes.isfinite().all(), "the model has diverged: its codes hold NaN")
    return codes


# Models whose `noise_version` is 1 go on giving the codes that they gave.


def version_1_codes(encode: Callable[..., Tensor], rows: NDArray[np.floating], key: str) -> Tensor:
    """(N, h) codes of stored rows without ids, with noise from a torch generator that the key and the rows seed."""
    hashes = row_hashes(rows)
    order = hashes.argsort(kind="stable")
    seed = hashlib.blake2b(key.encode() + hashes[order].tobytes(), digest_size=8).digest()
    generator = torch.Generator().manual_seed(int.from_bytes(seed, "little"))
    codes = _joined([encode(_tensor(rows[order[chunk]]), generator) for chunk in _chunks(rows)])
    return codes[order.argsort()]


def version_1_codes_by_id(model: Any, rows: NDArray[np.floating], ids: Sequence[str], key: str) -> Tensor:
    """(N, h) codes of stored rows, each with noise from a hash of the key, its values and its id."""
    means, std = model.posterior_of_rows(_tensor(rows))
    streams = (
        hashlib.shake_256(f"{key} {values} {name}".encode(errors="surrogatepass")).digest(4 * means.shape[1])
        for values, name in zip(row_hashes(rows).tolist(), ids, strict=True)
    )
    levels = (np.frombuffer(b"".join(streams), "<u4") + 0.5) / 2**32
    noise = torch.from_numpy(ndtri(levels)).float().view(means.shape)
    return model.maps(means + float(std or 0) * noise)
