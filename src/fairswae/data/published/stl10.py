"""The labelled part of STL-10."""

from pathlib import Path

import numpy as np

from fairswae._support.cache import Arrays, cached, fingerprint
from fairswae.data.published.base import Published, labelled
from fairswae.data.sets import ImageSet
from fairswae.formats.images.reading import Picture, fit_picture
from fairswae.formats.published.archives import Release, contents, locate
from fairswae.formats.published.arrays import read_images

NAMES = ["airplane", "bird", "car", "cat", "deer", "dog", "horse", "monkey", "ship", "truck"]
URLS = ["https://ai.stanford.edu/~acoates/stl10/stl10_binary.tar.gz"]
CHECKSUM = "91f7769df0f17e558f3565bffb0c7dfb"
BINARY = Release("stl10_binary.tar.gz", "stl10_binary", ("train_X.bin", "train_y.bin", "test_X.bin", "test_y.bin"))
SHAPE = (3, 64, 64)
_SPLITS = ("train", "test")


class STL10(Published):
    """STL-10: 5,000 training and 8,000 test images, scaled from 96 × 96 to 64 × 64.

    `root` holds, or gets, `stl10_binary.tar.gz`. Its four labelled files, unpacked, work too.
    """

    def read(self) -> tuple[list[str], dict[str, ImageSet]]:
        _, paths = locate(self.root, [BINARY], self._mirrors(URLS), CHECKSUM)
        place = paths[0] if len(paths) == 1 else paths[0].parent
        arrays = cached(self.root, "STL-10", fingerprint(paths), lambda: _decode(contents(BINARY, paths), place))
        return NAMES, {
            split: labelled(arrays[f"{split}_X"], arrays[f"{split}_y"], f"the {split} split of {place}", first=1)
            for split in _SPLITS
        }


def _decode(files: dict[str, bytes], place: Path) -> Arrays:
    arrays = {}
    for split in _SPLITS:
        images = read_images(files[f"{split}_X.bin"], place / f"{split}_X.bin")
        scaled = (fit_picture(Picture(image, None), SHAPE) for image in images)
        arrays[f"{split}_X"] = np.fromiter(scaled, np.dtype((np.uint8, SHAPE)), len(images))
        arrays[f"{split}_y"] = np.frombuffer(files[f"{split}_y.bin"], np.uint8)
    return arrays
