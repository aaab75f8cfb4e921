"""Turning files into a file of codes."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from fairswae.autoencoder.image_inputs import image_paths, read_images
from fairswae.autoencoder.module import FairSWAE
from fairswae.errors import require
from fairswae.files import atomic_path
from fairswae.formats.tables.spreadsheet import as_text, write_csv
from fairswae.progress import progress

BATCH = 256


def encode_files(model: FairSWAE, sources: str | Path | Sequence[str | Path], output: str | Path) -> Tensor:
    """Write the codes of images and folders of images, as `fairswae encode` does, and return them."""
    output = Path(output).expanduser()
    require(output.suffix.lower() in (".csv", ".npy"), f"--output must end in .csv or .npy, got {output}")
    paths = image_paths(sources)
    codes = _encode(model, paths)
    _write(codes, paths, output)
    return codes


def _encode(model: FairSWAE, paths: list[Path]) -> Tensor:
    parts = []
    with progress(None, "Encoding", total=len(paths), unit="image", leave=False) as bar:
        for start in range(0, len(paths), BATCH):
            images = read_images(model, paths[start : start + BATCH])
            parts.append(model.encode(images).float().cpu())
            require(parts[-1].isfinite().all(), "the model has diverged: its codes hold NaN")
            bar.update(len(images))
    return torch.cat(parts)


def _write(codes: Tensor, paths: list[Path], output: Path) -> None:
    # With ./ in front, a name like =1.png is text to a spreadsheet and still opens the file.
    names = [name if as_text(name) == name else f"./{name}" for name in map(Path.as_posix, paths)]
    if output.suffix.lower() == ".csv":
        header = ["path", *(f"z{index}" for index in range(codes.shape[1]))]
        write_csv(output, header, ([name, *row] for name, row in zip(names, codes.numpy(), strict=True)))
        return
    index = output.with_suffix(".paths.csv")
    with atomic_path(output) as draft, draft.open("wb") as file:
        np.save(file, codes.numpy())
        write_csv(index, ["path"], zip(names))
