"""A user's image files as a trained model's inputs, with their classes."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from fairswae.autoencoder.labels import class_index, find_class
from fairswae.autoencoder.module import FairSWAE
from fairswae.errors import require, warn
from fairswae.formats.images import find_images, load_pixels

#: Each is tried on an image whose class is unknown.
MAX_GUESSED_CLASSES = 200


def image_paths(sources: str | Path | Sequence[str | Path], output: Path | None = None) -> list[Path]:
    """The given images, and all those below the given folders. None of them may be the `output`."""
    paths = []
    for source in (Path(source).expanduser() for source in ([sources] if isinstance(sources, str | Path) else sources)):
        require(source.exists(), f"there is no folder or image {source}")
        found = find_images(source) if source.is_dir() else [source]
        require(found, f"there are no images in {source}")
        paths += found
    require(paths, "no images were given")
    overwrites = output is not None and output.is_file() and any(map(output.samefile, paths))
    require(not overwrites, f"{output} is one of the images to read. Name another --output")
    return paths


def read_images(model: FairSWAE, paths: Sequence[Path]) -> Tensor:
    """(N, C, H, W) bytes, scaled and cropped as in training."""
    channels, height, width = model.image_shape
    return torch.from_numpy(np.stack([load_pixels(path, (channels, height, width)) for path in paths]))


def labels_of(model: FairSWAE, paths: Sequence[Path], images: Tensor, codes: Tensor, label: str | None) -> Tensor:
    """The labels to decode with: the given one, else the class of a file's folder, else the one that fits best."""
    if not model.conditional:
        require(label is None, "--label has no effect here, since this decoder is not given the label")
        return torch.zeros(len(paths), dtype=torch.long)
    if label is not None:
        return torch.full((len(paths),), class_index(label, model.class_names))
    folders = [path.absolute().parent.name for path in paths]
    named = {folder: find_class(folder, model.class_names) for folder in set(folders)}
    labels, classes = torch.tensor([named[folder] for folder in folders]), len(model.class_names)
    if (unknown := labels < 0).any():
        require(classes <= MAX_GUESSED_CLASSES, "this decoder is given the label: name the images' class with --label")
        warn("an image whose folder names no class takes the class that rebuilds it best. --label sets the class")
        targets, rest = model.prepare(images[unknown].to(model.device)), codes[unknown.to(codes.device)]
        copies = (model.decode(rest, [index] * len(rest)) for index in range(classes))
        labels[unknown] = torch.stack([(copy - targets).abs().mean((1, 2, 3)) for copy in copies]).argmin(0).cpu()
    return labels
