"""Generating images: a chunk at a time, as one grid, or as a folder of files."""

import math
import shutil
import uuid
from pathlib import Path

import torch
from PIL import Image
from torch import Tensor

from fairswae.autoencoder.module import FairSWAE
from fairswae.data.images.chunks import Images
from fairswae.errors import InputError, require
from fairswae.formats.images import composed
from fairswae.formats.tables.spreadsheet import write_csv
from fairswae.precision import no_autocast
from fairswae.progress import progress
from fairswae.reports.figures import image_grid, save_picture, to_bytes
from fairswae.seeding import seeded

GRID_SUFFIXES = (".png", ".jpg", ".jpeg", ".webp", ".bmp", ".tif", ".tiff", ".gif", ".pdf")
MAX_SAMPLES = 1_000_000
MAX_GRID_SIDE = 8192


def write_samples(
    model: FairSWAE,
    output: str | Path,
    samples: int = 100,
    *,
    columns: int | None = None,
    label: str | None = None,
    seed: int = 0,
) -> None:
    """Generate images into a picture or a new folder. The arguments are those of `fairswae sample`."""
    output = Path(output).expanduser()
    is_grid = output.suffix.lower() in GRID_SUFFIXES
    require(samples >= 1, f"samples must be 1 or more, got {samples}")
    require(samples <= MAX_SAMPLES, f"--samples is past the limit of {MAX_SAMPLES:,}")
    require(is_grid or columns is None, f"--columns needs a picture as --output: {', '.join(GRID_SUFFIXES)}")
    is_free = is_grid or not output.exists() or (output.is_dir() and not any(output.iterdir()))
    require(is_free, f"{output} is in use. Name a new or empty folder, or a picture such as grid.png")
    require(model.image_shape[0] in (1, 3), f"pictures have 1 or 3 channels, but this model has {model.image_shape[0]}")
    labels = _labels(model, label, samples)
    images = generated_images(model, samples, seed, labels)
    if is_grid:
        _write_grid(images, model.image_shape, min(columns or math.isqrt(samples - 1) + 1, samples), output)
    else:
        _write_folder(images, [] if labels is None else [model.class_names[index] for index in labels.tolist()], output)


def generated_images(model: FairSWAE, count: int, seed: int, labels: Tensor | None = None) -> Images:
    """The model's samples, decoded when they are asked for."""
    with seeded(seed, "generated"):
        codes, given = model.draw(count, labels)

    def take(rows: Tensor) -> Tensor:
        with seeded(seed, "decoded", int(rows[0]), device=model.device), no_autocast(model.device):
            images = model.decode(codes[rows], given[rows]).float().cpu()
        require(images.isfinite().all(), "the model has diverged: its images hold NaN")
        return images

    return Images(count, take)


def _labels(model: FairSWAE, name: str | None, count: int) -> Tensor | None:
    if name is None:
        return torch.arange(count) % len(model.class_names) if model.conditional else None
    require(model.conditional, "--label needs a decoder that was given the label: --model.decoder.conditional=true")
    names = model.class_names
    alike = [own for own in names if composed(own).casefold() == composed(name).strip().casefold()]
    require(name in names or len(alike) == 1, f"there is no class {name!r}. Choose from {names!s:.400}")
    return torch.full((count,), names.index(name if name in names else alike[0]))


def _write_grid(images: Images, shape: tuple[int, ...], columns: int, path: Path) -> None:
    side = max(math.ceil(images.size / columns) * (shape[1] + 1), columns * (shape[2] + 1))
    require(side <= MAX_GRID_SIDE, f"the grid would be over {MAX_GRID_SIDE:,} pixels long. Give a folder as --output")
    save_picture(image_grid(torch.cat(list(images.chunks())), columns, min(560, 560**2 // side)), path)


def _write_folder(images: Images, classes: list[str], folder: Path) -> None:
    """The folder appears whole or not at all."""
    names = [f"{index:06}.png" for index in range(images.size)]
    pictures = (pixels for chunk in images.chunks() for pixels in to_bytes(chunk).permute(0, 2, 3, 1).squeeze(3))
    is_there = folder.is_dir()  # it may be the working folder or a mount, so it is filled and not replaced
    draft = (folder if is_there else folder.parent) / f".draft-{uuid.uuid4().hex[:12]}"
    try:
        draft.mkdir(parents=True)
        for name, pixels in zip(progress(names, "Generating", unit="image", leave=False), pictures, strict=True):
            Image.fromarray(pixels.numpy()).save(draft / name)
        if classes:
            write_csv(draft / "labels.csv", ["path", "label"], zip(names, classes, strict=True))
        if is_there:
            for file in list(draft.iterdir()):
                file.rename(folder / file.name)
        else:
            draft.rename(folder)
    except OSError as error:
        raise InputError(f"cannot write {folder}: {error.strerror or error}") from error
    finally:
        shutil.rmtree(draft, ignore_errors=True)
