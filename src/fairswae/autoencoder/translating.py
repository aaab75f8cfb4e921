"""Image files, rewritten as other classes."""

import math
from collections.abc import Sequence
from pathlib import Path

import torch
from torch import Tensor

from fairswae.autoencoder.image_inputs import image_paths, read_images
from fairswae.autoencoder.image_output import names_a_grid, write_folder, write_grid
from fairswae.autoencoder.labels import class_indices
from fairswae.autoencoder.module import NOT_TOLD_THE_CLASS, FairSWAE
from fairswae.data.images.chunks import Images
from fairswae.errors import require
from fairswae.seeding import seeded


def write_translations(
    model: FairSWAE, sources: str | Path | Sequence[str | Path], output: str | Path, *, to: str | int | None = None
) -> int:
    """Write each image as one class or as all, as `fairswae translate` does. Returns the number of images read."""
    output = Path(output).expanduser()
    is_grid = names_a_grid(output, model.image_shape)
    require(model.conditional, NOT_TOLD_THE_CLASS)
    paths = image_paths(sources, output)
    if isinstance(to, str) and to.isdecimal() and not any(map(str.isdecimal, model.class_names)):
        to = int(to)  # a command line has only text. Where classes are named by numbers, a number is a name
    classes = list(range(len(model.class_names))) if to is None else class_indices(to, 1, model.class_names).tolist()
    names = [model.class_names[index] for index in classes]
    labels = torch.tensor([-1] * is_grid + classes)  # of one source's tiles. A grid shows the source first

    def take(tiles: Tensor) -> Tensor:
        rows, places = (tiles // len(labels)).unique(return_inverse=True)
        images = read_images(model, [paths[row] for row in rows.tolist()])
        with seeded("translated", int(rows[0]), device=model.device):
            codes = model.encode(images)[places]
        asked = labels[tiles % len(labels)]
        made = model.decode(codes, asked.clamp_min(0)).float().cpu()
        require(made.isfinite().all(), "the model has diverged: its images hold NaN")
        return torch.where(asked[:, None, None, None] < 0, images[places] / 255, made)

    tiles = Images(len(paths) * len(labels), take)
    if is_grid:
        across = 1 if to is None else math.ceil(math.sqrt(len(paths) / 2))
        write_grid(tiles, model.image_shape, len(labels) * across, output, ["source", *names] * across)
    else:
        table = {"source": [path.as_posix() for path in paths for _ in names], "label": names * len(paths)}
        write_folder(tiles, output, "labels.csv", table)
    return len(paths)
