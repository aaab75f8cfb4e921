"""The files of MNIST (IDX), CIFAR-10 and STL-10, as arrays. A pickle is read without running anything that it names."""

import io
import math
import pickle
import pickletools
from pathlib import Path
from typing import Any

import numpy as np

from fairswae._support.errors import InputError, require
from fairswae.formats.published.archives import MAX_FILE_BYTES, decompressed

_RECORD = 1 + 3 * 32 * 32
#: A CIFAR-10 batch has about 30,000.
MAX_OPCODES = 100_000


def read_idx(path: Path, item: tuple[int, ...]) -> np.ndarray:
    """An IDX file of bytes, of shape (N, *item)."""
    with decompressed(path) as file:
        magic, shape = file.read(4), [int.from_bytes(file.read(4)) for _ in range(1 + len(item))]
        size = math.prod(shape)
        known = magic == bytes([0, 0, 8, len(shape)]) and tuple(shape[1:]) == item and size <= MAX_FILE_BYTES
        require(known, f"{path} is not an MNIST file. Delete it to download it again")
        content = file.read(size + 1)
    require(len(content) == size, f"{path} is not as long as its header says. Delete it to download it again")
    return np.frombuffer(content, np.uint8).reshape(shape)


def read_pickled(content: bytes, source: Path) -> tuple[np.ndarray, np.ndarray]:
    try:
        batch = {key.decode() if isinstance(key, bytes) else key: value for key, value in plain_pickle(content).items()}
        images = batch["data"].as_bytes()
        return images.reshape(len(images), 3, 32, 32), np.fromiter(batch["labels"], np.int64)
    except Exception as error:
        raise InputError(f"{source} is not a CIFAR-10 batch: {error!s:.200}") from error


def read_binary(content: bytes, source: Path) -> tuple[np.ndarray, np.ndarray]:
    require(len(content) % _RECORD == 0, f"{source} is cut short, or is not a CIFAR-10 batch")
    records = np.frombuffer(content, np.uint8).reshape(-1, _RECORD)
    return records[:, 1:].reshape(-1, 3, 32, 32), records[:, 0]


def read_images(content: bytes, source: Path) -> np.ndarray:
    """(N, 96, 96, 3) bytes. The file stores each channel column by column."""
    require(len(content) % (3 * 96 * 96) == 0, f"{source} is cut short, or is not from STL-10")
    return np.frombuffer(content, np.uint8).reshape(-1, 3, 96, 96).transpose(0, 3, 2, 1)


class PickledArray:
    """Stands in for a NumPy array or dtype, and only keeps what it is given.

    NumPy's own constructors could be told to take any bytes for pointers to objects.
    """

    arguments: tuple[Any, ...] = ()
    state: tuple[Any, ...] = ()

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.state = state

    def as_bytes(self) -> np.ndarray:
        """The array, which must be of uint8."""
        if self.state:
            _, shape, dtype, fortran, content = self.state
        else:  # protocol 5
            content, dtype, shape, order = self.arguments
            fortran = order == "F"
        if dtype.arguments[0] not in ("u1", b"u1"):
            raise ValueError("its pixels are not bytes")
        return np.frombuffer(content, np.uint8).reshape(shape, order="F" if fortran else "C")


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module.partition(".")[0] == "numpy" and name in ("_reconstruct", "_frombuffer", "ndarray", "dtype"):
            return lambda *arguments: PickledArray(*arguments)  # not the class, which a pickle could alter
        if (module, name) == ("_codecs", "encode"):  # how Python 3 writes bytes in protocol 2
            return lambda text, _: text.encode("latin-1")
        raise pickle.UnpicklingError(f"it asks for {module}.{name}, which is not plain data")


def plain_pickle(content: bytes) -> Any:
    """Unpickle, with each array as a `PickledArray`. Damage raises nearly any type of error."""
    # The unpickler allocates whatever a length or a memo index claims. This pass does not.
    for count, (opcode, argument, _) in enumerate(pickletools.genops(io.BytesIO(content))):
        if count > MAX_OPCODES or (opcode.name.endswith("PUT") and int(argument or 0) > MAX_OPCODES):
            raise pickle.UnpicklingError("it holds too many objects")
    return _Unpickler(io.BytesIO(content), encoding="bytes").load()
