"""The base of the data sets that download themselves."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch

from fairswae._support.errors import require
from fairswae.data.images.base import ImageData
from fairswae.data.sets import TensorImages


class Published(ImageData):
    """A published data set of ten classes, downloaded on first use and held in memory.

    Args:
        root: The folder that holds, or gets, its files.
        download: Whether missing files may be fetched.
    """

    def __init__(self, root: str | Path = "data", download: bool = True, **options: Any) -> None:
        super().__init__(**options)
        self.root, self.download = Path(root).expanduser().absolute(), download

    def _mirrors(self, urls: Sequence[str]) -> Sequence[str]:
        require(not self.root.is_file(), f"the data root must be a folder, but {self.root} is a file")
        return urls if self.download else []


def labelled(images: np.ndarray, labels: np.ndarray, source: str, first: int = 0) -> TensorImages:
    """Check (N, C, H, W) bytes against their labels, which count ten classes from `first`."""
    require(len(images), f"{source} has no images")
    require(labels.shape == (len(images),), f"{source} has {len(images):,} images but {labels.size:,} labels")
    require(first <= labels.min() and labels.max() < first + 10, f"{source} has labels outside {first} to {first + 9}")
    return TensorImages(torch.from_numpy(np.require(images, None, ["C", "W"])), torch.tensor(labels).long() - first)
