"""CIFAR-10, in both of its official formats."""

import numpy as np
import torch

from fairswae.data.official import Release, contents, locate
from fairswae.data.pickles import plain_pickle
from fairswae.data.published import Published, labelled
from fairswae.data.sets import ImageSet, TensorImages
from fairswae.errors import InputError, require

NAMES = ["airplane", "automobile", "bird", "cat", "deer", "dog", "frog", "horse", "ship", "truck"]
URLS = ["https://www.cs.toronto.edu/~kriz/cifar-10-python.tar.gz"]
CHECKSUM = "c58f30108f718f92721af3b95e74349a"
_BATCHES = (*(f"data_batch_{number}" for number in range(1, 6)), "test_batch")
PYTHON = Release("cifar-10-python.tar.gz", "cifar-10-batches-py", _BATCHES)
BINARY = Release("cifar-10-binary.tar.gz", "cifar-10-batches-bin", tuple(f"{name}.bin" for name in _BATCHES))
_RECORD = 1 + 3 * 32 * 32


class CIFAR10(Published):
    """CIFAR-10: 50,000 training and 10,000 test images of 32 × 32.

    `root` holds, or gets, `cifar-10-python.tar.gz`. The binary version works too, and so does either unpacked.
    """

    def read(self) -> tuple[list[str], dict[str, ImageSet]]:
        release, paths = locate(self.root, [PYTHON, BINARY], self._mirrors(URLS), CHECKSUM)
        files, parse = contents(release, paths), _pickled if release is PYTHON else _binary
        place = paths[0] if len(paths) == 1 else paths[0].parent
        *parts, test = (parse(files.pop(name), str(place / name)) for name in release.files)
        train = TensorImages(torch.cat([part.images for part in parts]), torch.cat([part.labels for part in parts]))
        return NAMES, {"train": train, "test": test}


def _pickled(content: bytes, source: str) -> TensorImages:
    try:
        batch = {key.decode() if isinstance(key, bytes) else key: value for key, value in plain_pickle(content).items()}
        images = batch["data"].as_bytes()
        images, labels = images.reshape(len(images), 3, 32, 32), np.fromiter(batch["labels"], np.int64)
    except Exception as error:
        raise InputError(f"{source} is not a CIFAR-10 batch: {error!s:.200}") from error
    return labelled(images, labels, source)


def _binary(content: bytes, source: str) -> TensorImages:
    require(len(content) % _RECORD == 0, f"{source} is cut short, or is not a CIFAR-10 batch")
    records = np.frombuffer(content, np.uint8).reshape(-1, _RECORD)
    return labelled(records[:, 1:].reshape(-1, 3, 32, 32), records[:, 0], source)
