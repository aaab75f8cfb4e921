"""Batches of images in .npy and .npz files, read a few rows at a time. Nothing in them is unpickled."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
from numpy.lib import format as npy

from fairswae._support.errors import InputError, require
from fairswae.formats.images.reading import MAX_PIXELS

SUFFIXES = (".npy", ".npz")
CHANNELS = (1, 3, 4)
#: Of several arrays of images in one archive, the one with such a name is meant.
USUAL_NAMES = ("images", "samples")
#: Those of an array of labels, or of a file of them. The second unnamed array of an archive is "arr_1".
LABEL_NAMES = ("labels", "label", "y", "classes", "class", "class_labels", "targets", "arr_1")
#: An array in Fortran order has no contiguous rows, and is read whole.
MAX_FORTRAN_BYTES = 2**30
FEATURES_HINT = ". If these are features, pass --features precomputed"


class NoImages(InputError):
    """A sound file that holds something else, such as labels."""


class Header(NamedTuple):
    """What a stored array says of itself, and where its values start."""

    shape: tuple[int, ...]
    fortran: bool
    dtype: np.dtype
    start: int


def image_axes(shape: tuple[int, ...], name: str | Path, prefer_first: bool = False) -> tuple[int, ...] | None:
    """The order of axes that makes a batch (N, C, H, W), or None for (N, H, W), which is grey.

    >>> image_axes((10, 32, 32, 3), "a"), image_axes((10, 1, 28, 28), "a"), image_axes((10, 28, 28), "a")
    ((0, 3, 1, 2), (0, 1, 2, 3), None)
    """
    wanted = f"{name} has shape {shape}, but a batch of images is (N, H, W), (N, H, W, C) or (N, C, H, W)"
    if len(shape) not in (3, 4) or 0 in shape[1:]:
        raise NoImages(wanted + FEATURES_HINT * (len(shape) == 2))
    require(math.prod(shape[1:]) <= 4 * MAX_PIXELS, f"{name} is past the limit of {MAX_PIXELS // 10**6} megapixels")
    if len(shape) == 3:
        require(3 not in (shape[0], shape[2]), f"{wanted}. If it is one colour image, stack it with the others")
        return None
    first, last = shape[1] in CHANNELS, shape[3] in CHANNELS
    if not first and not last:
        raise NoImages(f"{wanted}, with 1, 3 or 4 channels")
    if first and last and not prefer_first:  # tiny images, which are more likely square than not
        first = shape[1] != shape[2]
    return (0, 1, 2, 3) if first else (0, 3, 1, 2)


def channels_first(rows: np.ndarray, axes: tuple[int, ...] | None) -> np.ndarray:
    """Rows of a batch as (N, C, H, W), given its `image_axes`."""
    return rows[:, None] if axes is None else rows.transpose(axes)


class BatchFile:
    """The array of images in a file. Call `close` to let go of the file; `read` opens it again.

    Args:
        among_many: The file is one of a folder of them, so an array that has the shape of one image is one.
    """

    def __init__(self, path: Path, among_many: bool = False) -> None:
        self._others: dict[str, Header] = {}
        self.path, self._member = path, ""
        self._files = ExitStack()
        self._stream: IO[bytes] | None = None
        self._whole: np.ndarray | None = None
        with self._explained():
            self.header = self._find()
        shape, dtype = self.header.shape, self.header.dtype
        is_grey = len(shape) == 2 and 4 * min(shape) >= max(*shape, 16)  # and no table of labels or features
        self.is_one_image = among_many and (is_grey or (len(shape) == 3 and bool({shape[0], shape[2]} & {*CHANNELS})))
        if self.is_one_image:
            shape = (1, *shape, *[1] * is_grey)
            self.header = self.header._replace(shape=shape)
        self.axes = image_axes(shape, path)
        if dtype.kind not in "biuf":
            raise NoImages(f"{path} holds values of type {dtype}, and not numbers")
        require(
            not self.header.fortran or math.prod(shape) * dtype.itemsize <= MAX_FORTRAN_BYTES,
            f"{path} is in Fortran order and too large to read whole. Save numpy.ascontiguousarray of it",
        )

    def __len__(self) -> int:
        return self.header.shape[0]

    @property
    def image_shape(self) -> tuple[int, ...]:
        """(C, H, W)."""
        shape = self.header.shape
        return (1, *shape[1:]) if self.axes is None else tuple(shape[axis] for axis in self.axes[1:])

    def read(self, rows: np.ndarray) -> np.ndarray:
        """These images as (n, C, H, W). A compressed file is quick to read only from front to back."""
        shape, fortran, dtype, start = self.header
        with self._explained():
            stream = self._stream = self._stream or self._open()
            if fortran:
                if self._whole is None:
                    stream.seek(start)
                    self._whole = _values(stream, shape[::-1], dtype).T
                found = self._whole[rows]
            else:
                found = np.empty((len(rows), *shape[1:]), dtype)
                for place in rows.argsort():
                    _seek(stream, start + int(rows[place]) * found[0].nbytes)
                    found[place] = _values(stream, shape[1:], dtype)
        return channels_first(found, self.axes)

    def labels(self) -> np.ndarray | None:
        """The archive's array with a label for each image, if it has one."""
        fitting = [name for name, header in self._others.items() if could_be_labels(header, len(self))]
        named = [name for name in fitting if name[:-4].lower() in LABEL_NAMES]
        require(len(named) <= 1, f"{self.path} has several arrays that could be labels. Name the right one 'labels'")
        if not named:
            return None
        with self._explained(), np.load(self.path, allow_pickle=False) as arrays:
            return arrays[named[0][:-4]]

    def close(self) -> None:
        self._files.close()
        self._stream = self._whole = None

    def _open(self) -> IO[bytes]:
        if not self._member:
            return self._files.enter_context(self.path.open("rb"))
        return self._files.enter_context(self._files.enter_context(zipfile.ZipFile(self.path)).open(self._member))

    def _find(self) -> Header:
        with self.path.open("rb") as file:
            is_archive = file.read(2) == b"PK"  # the content decides, not the name
            file.seek(0)
            if not is_archive:
                return _header(file, self.path.stat().st_size)
            with zipfile.ZipFile(file) as archive:
                headers = {}
                for member in archive.infolist():
                    if member.filename.endswith(".npy"):
                        with archive.open(member) as stream:
                            headers[member.filename] = _header(stream, member.file_size)
        found = [name for name, header in headers.items() if len(header.shape) in (3, 4)]
        listing = ", ".join(f"{name[:-4]!r} {header.shape}" for name, header in headers.items())[:300]
        if not found:
            hint = FEATURES_HINT * any(len(header.shape) == 2 for header in headers.values())
            raise NoImages(f"{self.path} holds no batch of images" + (f", only {listing}{hint}" if listing else ""))
        found = [name for name in found if name[:-4].lower() in USUAL_NAMES] or found
        require(len(found) == 1, f"{self.path} holds several arrays: {listing}. Name the one to score 'images'")
        self._member, self._others = found[0], headers
        return headers[self._member]

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror or error}") from error
        except Exception as error:  # NumPy, zipfile and zlib each have their own
            raise InputError(f"cannot read {self.path}: it is damaged, cut short, or no NumPy file") from error


def could_be_labels(header: Header, count: int) -> bool:
    """Whether an array has a number, a name or a one-hot row for each of so many images."""
    shape = header.shape
    small = math.prod(shape) * header.dtype.itemsize <= MAX_FORTRAN_BYTES
    return small and len(shape) in (1, 2) and shape[0] == count and header.dtype.kind in "biufUS"


def read_labels(path: Path) -> np.ndarray:
    """A .npy file of labels."""
    try:
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"cannot read the labels in {path}: save them as an array of numbers or of text") from error


def _header(stream: IO[bytes], size: int) -> Header:
    read = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, fortran, dtype = read(stream)
    if min(shape, default=0) < 0 or (not dtype.hasobject and stream.tell() + math.prod(shape) * dtype.itemsize > size):
        raise EOFError
    return Header(shape, fortran, dtype, stream.tell())


def _seek(stream: IO[bytes], position: int) -> None:
    if stream.tell() != position:
        stream.seek(position)


def _values(stream: IO[bytes], shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    return np.frombuffer(stream.read(math.prod(shape) * dtype.itemsize), dtype).reshape(shape)
