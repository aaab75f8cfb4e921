"""Handwritten digits: the embedded 5,000, and all of MNIST."""

from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import torch
import torchvision

from fairswae.data.module import ImageData
from fairswae.data.sampling import hold_out
from fairswae.data.sets import ImageSet, Subset, TensorImages
from fairswae.errors import InputError

NAMES = list("0123456789")


class Digits(ImageData):
    """5,000 real MNIST training digits that ship with the package. A fixed 1,000 are the test split."""

    def read(self) -> tuple[list[str], dict[str, ImageSet]]:
        with (files("fairswae") / "assets" / "digits.npz").open("rb") as file, np.load(file) as arrays:
            digits = TensorImages(torch.from_numpy(arrays["images"])[:, None], torch.from_numpy(arrays["labels"]))
        train, test = hold_out(digits.labels, 0.2, "digits")
        return NAMES, {"train": Subset(digits, train), "test": Subset(digits, test)}


class MNIST(ImageData):
    """All of MNIST, downloaded on first use and held in memory.

    Args:
        root: The folder that holds, or gets, `MNIST/raw/`.
    """

    def __init__(self, root: str | Path = "data", **options: Any) -> None:
        super().__init__(**options)
        self.root = Path(root).expanduser().absolute()

    def prepare_data(self) -> None:
        try:
            torchvision.datasets.MNIST(self.root, download=True)
        except RuntimeError as error:
            raise InputError(f"cannot download MNIST. Put its four files in {self.root}/MNIST/raw") from error

    def read(self) -> tuple[list[str], dict[str, ImageSet]]:
        sets = {split: torchvision.datasets.MNIST(self.root, split == "train") for split in ("train", "test")}
        return NAMES, {split: TensorImages(s.data[:, None], s.targets) for split, s in sets.items()}
