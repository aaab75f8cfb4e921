"""The image files of the STL-10 data set."""

from pathlib import Path

import numpy as np

from fairswae.errors import require


def read_images(content: bytes, source: Path) -> np.ndarray:
    """(N, 96, 96, 3) bytes. The file stores each channel column by column."""
    require(len(content) % (3 * 96 * 96) == 0, f"{source} is cut short, or is not from STL-10")
    return np.frombuffer(content, np.uint8).reshape(-1, 3, 96, 96).transpose(0, 3, 2, 1)
