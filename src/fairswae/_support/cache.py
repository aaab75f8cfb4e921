"""Results kept on disk: decoded images, features and distances."""

import functools
import hashlib
import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import PIL

from fairswae import __version__
from fairswae._support.errors import InputError, warn
from fairswae._support.files import atomic_path, cache_folder

Arrays = dict[str, Any]


def fingerprint(paths: Iterable[str | Path]) -> str:
    """A hash of the files' names, sizes and times of change, and of the versions of their decoders."""
    state = hashlib.sha256(f"{__version__} {PIL.__version__} {_decoders()}".encode())
    for path in paths:
        try:
            status = os.stat(path)  # noqa: PTH116 (a Path for each of a million files is slow)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from error
        # Copies and archives can keep the time of modification. Nothing keeps ctime.
        state.update(os.fsencode(f"{path}\0{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}\0"))
    return state.hexdigest()


@functools.cache
def _decoders() -> list[str]:
    return [metadata.version(name) for name in ("tifffile", "imagecodecs")]


class Entry:
    """One result's place in the cache, under a hash of all that it depends on. A damaged one counts as missing.

    It appears whole or not at all, so processes that fill it at once only repeat each other's work.
    """

    def __init__(self, kind: str, *key: object) -> None:
        name = hashlib.sha256(ascii((__version__, *key)).encode()).hexdigest()[:32]
        self.path = cache_folder() / kind / f"{name}.npz"

    def read(self) -> Arrays | None:
        with suppress(Exception), self.path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            return dict(arrays)
        return None

    def write(self, arrays: Arrays) -> None:
        try:
            with atomic_path(self.path) as draft:
                np.savez(draft, **arrays)  # before 2.2, NumPy would store `allow_pickle` as an array
        except InputError:
            warn(f"cannot write to {cache_folder()}. Going on without a cache; FAIRSWAE_CACHE chooses its folder")


def cached(source: Path, settings: str, version: str, compute: Callable[[], Arrays]) -> Arrays:
    """What is decoded from a source. It has one entry for each `settings`, replaced when `version` changes."""
    entry = Entry("images", str(source), settings)
    if (arrays := entry.read() or {}).pop("version", None) != version:
        del arrays  # two sets of images may not fit in memory
        arrays = compute()
        entry.write(arrays | {"version": version})
    return arrays
