"""Handwritten digits: the embedded 5,000, and all of MNIST."""

from importlib.resources import files
from pathlib import Path

import numpy as np
import torch

from fairswae._support.errors import InputError
from fairswae.data.balancing import hold_out
from fairswae.data.images.base import ImageData
from fairswae.data.published.base import Published, labelled
from fairswae.data.sets import ImageSet, Subset, TensorImages
from fairswae.formats.published.archives import fetch
from fairswae.formats.published.arrays import read_idx

NAMES = list("0123456789")
MIRRORS = ["https://ossci-datasets.s3.amazonaws.com/mnist", "https://storage.googleapis.com/cvdf-datasets/mnist"]
#: Of the files as they are downloaded, with .gz added to each name.
CHECKSUMS = {
    "train-images-idx3-ubyte": "f68b3c2dcbeaaa9fbdd348bbdeb94873",
    "train-labels-idx1-ubyte": "d53e105ee54ea40749a09fcbcd1e9432",
    "t10k-images-idx3-ubyte": "9fb629c4189551a2d022fa330f9573f3",
    "t10k-labels-idx1-ubyte": "ec29112dd5afa0611ce80d1b7f02629c",
}


class Digits(ImageData):
    """5,000 real MNIST training digits that ship with the package. A fixed 1,000 are the test split."""

    def read(self) -> tuple[list[str], dict[str, ImageSet]]:
        with (files("fairswae") / "assets" / "digits.npz").open("rb") as file, np.load(file) as arrays:
            digits = TensorImages(torch.from_numpy(arrays["images"])[:, None], torch.from_numpy(arrays["labels"]))
        train, test = hold_out(digits.labels, 0.2, "digits")
        return NAMES, {"train": Subset(digits, train), "test": Subset(digits, test)}


class MNIST(Published):
    """All of MNIST: 60,000 training and 10,000 test digits.

    `root` holds, or gets, the four files in `MNIST/raw/`, gzipped or not.
    """

    def read(self) -> tuple[list[str], dict[str, ImageSet]]:
        paths = [self._obtain(name) for name in CHECKSUMS]
        return NAMES, {
            split: labelled(read_idx(images, (28, 28))[:, None], read_idx(labels, ()), f"{images} with {labels.name}")
            for split, (images, labels) in {"train": paths[:2], "test": paths[2:]}.items()
        }

    def _find(self, name: str) -> Path | None:
        folders = (self.root / "MNIST" / "raw", self.root / "MNIST", self.root / "raw", self.root)
        spellings = (name, f"{name}.gz", name.replace("-idx", ".idx"))  # the last is the name inside the .gz
        return next((folder / file for folder in folders for file in spellings if (folder / file).is_file()), None)

    def _obtain(self, name: str) -> Path:
        urls = self._mirrors([f"{mirror}/{name}.gz" for mirror in MIRRORS])
        try:
            return self._find(name) or fetch(urls, self.root / "MNIST" / "raw" / f"{name}.gz", CHECKSUMS[name])
        except InputError as error:
            others = [f"{other}.gz" for other in CHECKSUMS if other != name and not self._find(other)]
            raise InputError(f"{error}\nAlso missing there: {', '.join(others)}" if others else str(error)) from error
