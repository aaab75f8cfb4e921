"""Keeping what was decoded from files, for as long as they stay the same."""

import hashlib
import os
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np
import PIL

from fairswae import __version__
from fairswae.errors import InputError
from fairswae.files import atomic_path, cache_folder
from fairswae.seeding import derive_seed

Arrays = dict[str, np.ndarray]


def fingerprint(paths: Iterable[str | Path]) -> str:
    """A hash of the files' names, sizes and times of change, and of the versions of their decoders."""
    state = hashlib.sha256(f"{__version__} {PIL.__version__}".encode())
    for path in paths:
        try:
            status = os.stat(path)  # noqa: PTH116 (a Path for each of a million files is slow)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from error
        # Copies and archives can keep the time of modification. Nothing keeps ctime.
        state.update(os.fsencode(f"{path}\0{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}\0"))
    return state.hexdigest()


def cached(source: Path, settings: str, version: str, compute: Callable[[], Arrays]) -> Arrays:
    """`compute()`, or its stored result. A source has one entry for each `settings`, replaced when `version` changes.

    An entry appears whole or not at all, so processes that fill it at once only repeat each other's work.
    """
    path = cache_folder() / "images" / f"{derive_seed(ascii(str(source)), settings):016x}.npz"
    with suppress(Exception), path.open("rb") as file, np.load(file) as stored:  # missing, or failing its CRC
        if stored["version"] == version:
            return {name: stored[name] for name in stored.files if name != "version"}
    arrays = compute()
    try:
        with atomic_path(path) as draft:
            np.savez(draft, allow_pickle=False, version=np.array(version), **arrays)
    except InputError as error:
        warnings.warn(f"{error}. Going on without a cache; FAIRSWAE_CACHE chooses its folder", stacklevel=1)
    return arrays
