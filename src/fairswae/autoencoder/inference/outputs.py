"""Writing many images: as one picture of a grid, or as a folder of files."""

import math
import shutil
import uuid
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import torch
from PIL import Image
from torch import Tensor

from fairswae._support.errors import InputError, require
from fairswae._support.progress import progress
from fairswae.autoencoder.model import Autoencoder
from fairswae.data.images.chunks import Images
from fairswae.formats.tables.spreadsheet import write_csv
from fairswae.reports.figures import as_image, image_grid, save_picture

GRID_SUFFIXES = (".png", ".jpg", ".jpeg", ".webp", ".bmp", ".tif", ".tiff", ".gif", ".pdf")
MAX_GRID_SIDE = 8192
#: A small grid is enlarged towards this side.
SHOWN_SIDE = 560


def names_a_grid(output: Path, model: Autoencoder) -> bool:
    """Refuse an output that cannot be written, before any work is done.

    Args:
        output: A picture, or a new or empty folder.
        model: What will draw the images.

    Returns:
        Whether the output is one picture.
    """
    is_grid = output.suffix.lower() in GRID_SUFFIXES
    is_empty_folder = output.is_dir() and not any(output.iterdir())
    is_free = is_grid or is_empty_folder or not output.exists()
    require(is_free, f"{output} is in use. Name a new or empty folder, or a picture such as grid.png")
    model.domain.require_pictures("this model was not trained on images, so it has no pictures to write")
    channels = model.image_shape[0]
    require(channels in (1, 3), f"pictures have 1 or 3 channels, but this model has {channels}")
    return is_grid


def write_grid(images: Images, shape: tuple[int, ...], columns: int, path: Path, titles: Sequence[str] = ()) -> None:
    """Write one picture of all images, row by row.

    Args:
        images: What to show.
        shape: (C, H, W) of each.
        columns: The images in a row.
        path: The picture's file.
        titles: Text above the columns.
    """
    _, height, width = shape
    rows = math.ceil(images.size / columns)
    side = max(rows * (height + 1), columns * (width + 1))
    require(side <= MAX_GRID_SIDE, f"the grid would be over {MAX_GRID_SIDE:,} pixels long. Give a folder as --output")
    shown_side = min(SHOWN_SIDE, SHOWN_SIDE**2 // side)
    save_picture(image_grid(torch.cat(list(images.chunks())), columns, shown_side, titles), path)


def write_folder(images: Images, folder: Path, table: str, columns: Mapping[str, Sequence[Any]]) -> None:
    """`write_files`, for images that are made a chunk at a time."""
    pictures = (as_image(image) for chunk in images.chunks() for image in chunk)
    write_files(pictures, images.size, folder, table, columns)


def write_files(
    pictures: Iterable[Image.Image], count: int, folder: Path, table: str, columns: Mapping[str, Sequence[Any]]
) -> None:
    """Write numbered PNG files. The folder appears whole or not at all.

    Args:
        pictures: What to write, each of any size.
        count: How many they are.
        folder: A new or empty folder.
        table: The name of a CSV file in it that describes the images.
        columns: That table's columns, each with a value for each image. With none, there is no table.
    """
    names = [f"{index:06}.png" for index in range(count)]
    exists = folder.is_dir()  # it may be the working folder or a mount, so it is filled and not replaced
    draft = (folder if exists else folder.parent) / f".draft-{uuid.uuid4().hex[:12]}"
    try:
        draft.mkdir(parents=True)
        for name, picture in zip(progress(names, "Generating", unit="image", leave=False), pictures, strict=True):
            picture.save(draft / name)
        if columns:
            write_csv(draft / table, ["path", *columns], zip(names, *columns.values(), strict=True))
        if exists:
            for file in list(draft.iterdir()):
                file.rename(folder / file.name)
        else:
            draft.rename(folder)
    except OSError as error:
        raise InputError(f"cannot write {folder}: {error.strerror or error}") from error
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def pairs_in_a_row(pairs: int) -> int:
    """As many pairs of images as make a grid about square."""
    return math.ceil(math.sqrt(pairs / 2))


def finite(images: Tensor) -> Tensor:
    """Decoded images in float32 on the CPU, unless they hold NaN."""
    images = images.float().cpu()
    require(images.sum().isfinite(), "the model has diverged: its images hold NaN")
    return images
