"""Features that were computed elsewhere, in a .npy or .npz file. Nothing in them is unpickled."""

import zipfile
from pathlib import Path

import numpy as np

from fairswae._support.errors import InputError, require
from fairswae.formats.images.batches import LABEL_NAMES

#: Of several matrices in one archive, the one with such a name is meant.
USUAL_NAMES = ("features", "embeddings", "activations", "x", "arr_0")
MAX_UNPACKED_BYTES = 2**32


def read_features(path: Path) -> tuple[np.ndarray, np.ndarray | None]:
    """The (N, f) features, and their labels if the file has any."""
    try:
        if not zipfile.is_zipfile(path):
            return np.load(path, mmap_mode="r", allow_pickle=False), None
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        require(size <= MAX_UNPACKED_BYTES, f"{path} is past the limit of {MAX_UNPACKED_BYTES // 2**30} GB unpacked")
        with np.load(path, allow_pickle=False) as file:
            arrays = {name.lower(): file[name] for name in file}
    except InputError:
        raise
    except Exception as error:  # NumPy, zipfile and zlib each have their own
        reason = getattr(error, "strerror", None) or "it is damaged, holds Python objects, or is no .npy or .npz file"
        raise InputError(f"cannot read {path}: {reason}") from error

    require(arrays.keys() != {"mu", "sigma"}, f"{path} holds a mean and a covariance. Save each image's features")
    matrices = [name for name, array in arrays.items() if array.ndim == 2 and name not in LABEL_NAMES]
    matrices = [name for name in matrices if name in USUAL_NAMES] or matrices
    labels = [name for name in arrays if name in LABEL_NAMES]
    require(
        len(matrices) == 1 and len(labels) <= 1,
        f"{path} needs one (N, f) array named 'features', and may have 'labels'. It has {', '.join(arrays):.200}",
    )
    return arrays[matrices[0]], arrays[labels[0]] if labels else None
