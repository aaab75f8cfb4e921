"""Writing a model's images, as one grid or as a new folder of files."""

import math
import shutil
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import torch
from PIL import Image

from fairswae.data.images.chunks import Images
from fairswae.errors import InputError, require
from fairswae.formats.tables.spreadsheet import write_csv
from fairswae.progress import progress
from fairswae.reports.figures import image_grid, save_picture, to_bytes

GRID_SUFFIXES = (".png", ".jpg", ".jpeg", ".webp", ".bmp", ".tif", ".tiff", ".gif", ".pdf")
MAX_GRID_SIDE = 8192


def names_a_grid(output: Path, shape: tuple[int, ...]) -> bool:
    """Whether the output is one picture and not a folder. Refuses what cannot be written, before any work is done."""
    is_grid = output.suffix.lower() in GRID_SUFFIXES
    is_free = is_grid or not output.exists() or (output.is_dir() and not any(output.iterdir()))
    require(is_free, f"{output} is in use. Name a new or empty folder, or a picture such as grid.png")
    require(len(shape) == 3, "this model was not trained on images, so it has no pictures to write")
    require(shape[0] in (1, 3), f"pictures have 1 or 3 channels, but this model has {shape[0]}")
    return is_grid


def write_grid(images: Images, shape: tuple[int, ...], columns: int, path: Path, titles: Sequence[str] = ()) -> None:
    """One picture of all images, row by row, with any `titles` above its columns."""
    side = max(math.ceil(images.size / columns) * (shape[1] + 1), columns * (shape[2] + 1))
    require(side <= MAX_GRID_SIDE, f"the grid would be over {MAX_GRID_SIDE:,} pixels long. Give a folder as --output")
    save_picture(image_grid(torch.cat(list(images.chunks())), columns, min(560, 560**2 // side), titles), path)


def write_folder(images: Images, folder: Path, table: str, columns: Mapping[str, Sequence[Any]]) -> None:
    """Numbered PNG files, and a table of any `columns` that describe them. The folder appears whole or not at all."""
    names = [f"{index:06}.png" for index in range(images.size)]
    pictures = (pixels for chunk in images.chunks() for pixels in to_bytes(chunk).permute(0, 2, 3, 1).squeeze(3))
    is_there = folder.is_dir()  # it may be the working folder or a mount, so it is filled and not replaced
    draft = (folder if is_there else folder.parent) / f".draft-{uuid.uuid4().hex[:12]}"
    try:
        draft.mkdir(parents=True)
        for name, pixels in zip(progress(names, "Generating", unit="image", leave=False), pictures, strict=True):
            Image.fromarray(pixels.numpy()).save(draft / name)
        if columns:
            write_csv(draft / table, ["path", *columns], zip(names, *columns.values(), strict=True))
        if is_there:
            for file in list(draft.iterdir()):
                file.rename(folder / file.name)
        else:
            draft.rename(folder)
    except OSError as error:
        raise InputError(f"cannot write {folder}: {error.strerror or error}") from error
    finally:
        shutil.rmtree(draft, ignore_errors=True)
