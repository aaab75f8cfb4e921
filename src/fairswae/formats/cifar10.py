"""A batch of CIFAR-10 in either official format, as (N, 3, 32, 32) bytes and their labels."""

from pathlib import Path

import numpy as np

from fairswae.errors import InputError, require
from fairswae.formats.pickles import plain_pickle

_RECORD = 1 + 3 * 32 * 32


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
