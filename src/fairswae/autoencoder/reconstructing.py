"""Image files beside their reconstructions."""

import math
from collections.abc import Sequence
from pathlib import Path

import torch
from torch import Tensor

from fairswae.autoencoder.image_inputs import image_paths, labels_of, read_images
from fairswae.autoencoder.image_output import names_a_grid, write_folder, write_grid
from fairswae.autoencoder.module import FairSWAE
from fairswae.data.images.chunks import Images
from fairswae.errors import require
from fairswae.seeding import seeded


def write_reconstructions(
    model: FairSWAE, sources: str | Path | Sequence[str | Path], output: str | Path, *, label: str | None = None
) -> int:
    """Write each image to the left of its reconstruction, as `fairswae reconstruct` does. Returns their number."""
    output = Path(output).expanduser()
    is_grid = names_a_grid(output, model.image_shape)
    paths = image_paths(sources, output)

    def take(rows: Tensor) -> Tensor:
        files = [paths[row] for row in rows.tolist()]
        images = read_images(model, files)
        with seeded("reconstructed", int(rows[0]), device=model.device):
            codes = model.encode(images)
        copies = model.decode(codes, labels_of(model, files, images, codes, label)).float().cpu()
        require(copies.isfinite().all(), "the model has diverged: its images hold NaN")
        return torch.cat([images / 255, copies], 3)

    pairs, (channels, height, width) = Images(len(paths), take), model.image_shape
    if is_grid:
        write_grid(pairs, (channels, height, 2 * width), math.ceil(math.sqrt(len(paths) / 2)), output)
    else:
        write_folder(pairs, output, "sources.csv", {"source": [path.as_posix() for path in paths]})
    return len(paths)
