"""IDX, the format of MNIST."""

import math
from pathlib import Path

import numpy as np

from fairswae.errors import require
from fairswae.formats.archives import MAX_FILE_BYTES, decompressed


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
