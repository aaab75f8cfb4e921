"""Random draws that depend on a key alone.

A step's randomness is a function of (seed, purpose, step). So ranks agree without talking to each other,
and a resumed run needs no stored generator state.
"""

import hashlib
import random
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch


def derive_seed(*key: int | str) -> int:
    """Hash a key to a 63-bit seed, the same on every platform and in every process."""
    digest = hashlib.blake2b("/".join(map(str, key)).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> 1


@contextmanager
def seeded(*key: int | str, device: torch.device | None = None) -> Iterator[None]:
    """Seed the global generators of torch, NumPy and Python from a key, and restore them afterwards.

    Global generators are what users' own samplers, networks and transforms draw from.
    """
    backend = _backend(device)
    states = torch.default_generator.get_state(), np.random.get_state(), random.getstate()
    device_state = backend.get_rng_state(device) if backend else None
    reseed(*key, device=device)
    try:
        yield
    finally:
        torch.default_generator.set_state(states[0])
        np.random.set_state(states[1])
        random.setstate(states[2])
        if backend:
            backend.set_rng_state(device_state, device)


def reseed(*key: int | str, device: torch.device | None = None) -> None:
    """Move on to another key inside a `seeded` block, which is far cheaper than a second block."""
    seed = derive_seed(*key)
    torch.default_generator.manual_seed(seed)
    np.random.seed(seed % 2**32)
    random.seed(seed)
    if backend := _backend(device):
        backend.set_rng_state(torch.Generator(device).manual_seed(seed).get_state(), device)


def _backend(device: torch.device | None) -> Any:
    """The module that holds a device's own generator, if it has one."""
    if device is None or device.type in ("cpu", "meta"):
        return None
    backend = torch.get_device_module(device)
    return backend if backend.is_available() else None
