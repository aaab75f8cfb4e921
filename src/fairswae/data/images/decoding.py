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

from fairswae._support.cache import Arrays, cached, fingerprint
from fairswae._support.errors import InputError, note, require, warn
from fairswae._support.progress import progress
from fairswae._support.ranks import usable_cores
from fairswae.data.sets import ImageSet, TensorImages
from fairswae.formats.images.reading import file_names, find_images, header_shape, load_pixels
from fairswae.formats.images.unread import but_only

Shape = tuple[int, int, int]

#: Larger images are scaled down to this, unless a size is asked for.
DEFAULT_SIDE = 64
MAX_SIDE = 2048
T = TypeVar("T")

# Below this size a file's time goes to Python, which threads only slow down.
THREADED_BYTES = 2**14
NAMED_FAILURES = 10
#: The white of 14 bits in a 16-bit file, as a byte, and how many images are searched for a brighter pixel.
DARK_LEVEL = 64
DARK_SAMPLE = 200


def checked_size(image_size: int | Sequence[int] | None, channels: int | None = None) -> tuple[int, int] | None:
    """Check the two options, and return the size as (H, W)."""
    require(channels in (None, 1, 3), f"channels must be 1 (grey) or 3 (colour), got {channels}")
    if image_size is None:
        return None
    sides = [image_size] * 2 if isinstance(image_size, int) else list(image_size)
    require(
        len(sides) == 2 and all(1 <= side <= MAX_SIDE for side in sides),
        f"image_size must be a side or [height, width], from 1 to {MAX_SIDE}, got {image_size}",
    )
    return sides[0], sides[1]


def common_shape(shapes: np.ndarray, longest: int = DEFAULT_SIDE) -> Shape:
    """For (N, 3) shapes: colour if any is, and the median size, at most `longest`.

    Proportions are kept if nine images in ten share them. Otherwise the shape is square.
    """
    sizes = shapes[:, 1:]
    ratios = np.log(sizes[:, 0] / sizes[:, 1])
    alike = abs(ratios - np.quantile(ratios, 0.5, method="lower")) < 0.1
    size = np.median(sizes[alike], axis=0) if alike.mean() >= 0.9 else np.median(sizes.min(1)).repeat(2)
    height, width = (size * min(longest / size.max(), 1)).round().clip(1)
    return int(shapes[:, 0].max()), int(height), int(width)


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
    shape, _ = _usual_shapes(source, paths, longest, version or fingerprint(paths))
    return shape


def _usual_shapes(source: Path, paths: list[str], longest: int, version: str) -> tuple[Shape, Shape]:
    """The `common_shape` of the files, with and without a limit on its longest side."""

    def survey() -> Arrays:
        shapes = np.fromiter(each_file(header_shape, paths, "Measuring images"), np.dtype((np.int64, 3)))
        return {"shapes": np.array([common_shape(shapes, longest), common_shape(shapes, shapes.max())])}

    limited, whole = cached(source, f"shapes {longest}", version, survey)["shapes"].tolist()
    return tuple(limited), tuple(whole)


def read_files(
    source: Path, paths: list[str], labels: Tensor, size: tuple[int, int] | None, channels: int | None, memory: float
) -> ImageSet:
    """The files as a set, which streams if its bytes are more than `memory`. Each is known to be readable.

    `source` names the set in the cache. A `size` or `channels` of None is chosen from the files.
    """
    version = fingerprint(paths)

    if size is None or channels is None:
        found, whole = _usual_shapes(source, paths, DEFAULT_SIDE, version)
        if size is None and found != whole:
            note(
                f"the images are shrunk from about {whole[2]} × {whole[1]} pixels to {found[2]} × {found[1]}. "
                "To train at another size, pass --data.image_size"
            )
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

    images: ImageSet
    if len(paths) * math.prod(shape) <= memory:
        images = TensorImages(torch.from_numpy(cached(source, str(shape), version, decode)["images"]), labels)
    else:
        cached(source, "readable", version, check)
        images = StreamedImages(paths, labels, shape)
    _mention_darkness(source, images)
    return images


def _mention_darkness(source: Path, images: ImageSet) -> None:
    """One file cannot tell how many of its 16 bits are in use, but a set that is dark throughout can."""
    brightest = 0
    for row in torch.linspace(0, len(images) - 1, min(len(images), DARK_SAMPLE)).long().split(1):
        brightest = max(brightest, int(images.take(row, row).max()))
        if brightest > DARK_LEVEL:
            return
    warn(
        f"the images of {source} are nearly black: the brightest pixel of a sample is {brightest} of 255. "
        "If they are scans of 12 or 14 bits in 16-bit files, scale them to the whole range"
    )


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


def image_paths(sources: str | Path | Sequence[str | Path], output: Path | None = None) -> list[Path]:
    """The given images, and all those below the given folders. None of them may be the `output`."""
    paths = []
    for source in (Path(source).expanduser() for source in ([sources] if isinstance(sources, str | Path) else sources)):
        require(source.exists(), f"there is no folder or image {source}")
        found = find_images(source) if source.is_dir() else [source]
        if not found:
            raise InputError(f"there are no images in {source}{but_only(file_names(source))}")
        paths += found
    require(paths, "no images were given")
    overwrites = output is not None and output.is_file() and any(map(output.samefile, paths))
    require(not overwrites, f"{output} is one of the images to read. Name another --output")
    return paths


def read_images(paths: Sequence[Path], shape: tuple[int, ...]) -> Tensor:
    """(N, C, H, W) bytes, scaled and cropped as in training."""
    channels, height, width = shape
    return torch.from_numpy(np.stack([load_pixels(path, (channels, height, width)) for path in paths]))
