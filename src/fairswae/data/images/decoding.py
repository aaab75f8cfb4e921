"""Many image files as one set: decoded once and held as bytes, or read a batch at a time."""

import math
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from fairswae.cache import Arrays, cached, fingerprint
from fairswae.data.images.sizes import DEFAULT_SIDE, Shape, common_shape
from fairswae.data.sets import ImageSet, TensorImages
from fairswae.distributed import usable_cores
from fairswae.errors import InputError
from fairswae.formats.images import header_shape, load_pixels
from fairswae.progress import progress

T = TypeVar("T")

# Below this size a file's time goes to Python, which threads only slow down.
THREADED_BYTES = 2**14
NAMED_FAILURES = 10


class StreamedImages(ImageSet):
    """Image files that are decoded whenever they are asked for."""

    def __init__(self, paths: Sequence[str], labels: Tensor, shape: Shape) -> None:
        # One array: each forked worker would gradually copy a list, by counting references to its strings.
        self.paths = np.array([os.fsencode(path) for path in paths])
        self.labels, self.shape = labels, shape

    def take(self, indices: Tensor, seeds: Tensor) -> Tensor:
        paths = map(os.fsdecode, self.paths[indices.numpy()])
        return torch.from_numpy(np.stack([load_pixels(path, self.shape) for path in paths]))


def native_shape(source: Path, paths: list[str], longest: int, version: str | None = None) -> Shape:
    """The files' usual shape, from their headers. `version` is their fingerprint, if it is known."""

    def survey() -> Arrays:
        shapes = np.fromiter(each_file(header_shape, paths, "Measuring images"), np.dtype((np.int64, 3)))
        return {"shape": np.array(common_shape(shapes, longest))}

    found = cached(source, f"shape {longest}", version or fingerprint(paths), survey)
    channels, height, width = found["shape"].tolist()
    return channels, height, width


def read_files(
    source: Path, paths: list[str], labels: Tensor, size: tuple[int, int] | None, channels: int | None, memory: float
) -> ImageSet:
    """The files as a set, which streams if its bytes are more than `memory`. Each is known to be readable.

    `source` names the set in the cache. A `size` or `channels` of None is chosen from the files.
    """
    version = fingerprint(paths)

    if size is None or channels is None:
        found = native_shape(source, paths, DEFAULT_SIDE, version)
        size, channels = size or (found[1], found[2]), channels or found[0]
    shape = (channels, *size)

    def decode() -> Arrays:
        images = np.empty((len(paths), *shape), np.uint8)
        for index, pixels in enumerate(each_file(partial(load_pixels, shape=shape), paths, "Decoding images")):
            images[index] = pixels
        return {"images": images}

    def check() -> Arrays:
        for _ in each_file(partial(load_pixels, shape=(1, 1, 1)), paths, "Checking images"):
            pass
        return {}

    if len(paths) * math.prod(shape) <= memory:
        return TensorImages(torch.from_numpy(cached(source, str(shape), version, decode)["images"]), labels)
    cached(source, "readable", version, check)
    return StreamedImages(paths, labels, shape)


def each_file(read: Callable[[str], T], paths: list[str], label: str) -> Iterator[T]:
    """`read` of every path, in order. Unreadable files are named together, to be mended in one go."""

    def attempt(path: str) -> T | InputError:
        try:
            return read(path)
        except InputError as error:
            return InputError(str(error))  # without the traceback, which holds the pixels

    threaded = np.mean([Path(path).stat().st_size for path in paths[:: len(paths) // 50 + 1]]) > THREADED_BYTES
    failures: list[str] = []
    # Threads can restore each other's warning filters out of order. This puts them right at the end.
    with warnings.catch_warnings(action="ignore"), ThreadPoolExecutor(min(usable_cores(), 8)) as pool:
        chunks = (pool.map(attempt, paths[start : start + 64]) for start in range(0, len(paths), 64))
        results = (result for chunk in chunks for result in chunk) if threaded else map(attempt, paths)
        with progress(results, label, total=len(paths), unit=" images") as bar:
            for result in bar:
                if not isinstance(result, InputError):
                    yield result
                elif len(failures) < NAMED_FAILURES:
                    failures.append(str(result))
                else:
                    failures.append("and there are more")
                    break
    if failures:
        raise InputError("\n".join(failures))
