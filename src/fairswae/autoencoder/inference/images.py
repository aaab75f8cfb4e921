"""Samples, walks, reconstructions and translations, as pictures or as folders of files."""

import math
import shutil
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import torch
from PIL import Image
from torch import Tensor

from fairswae._support.errors import InputError, require, warn
from fairswae._support.precision import no_autocast
from fairswae._support.progress import progress
from fairswae._support.seeding import seeded
from fairswae.autoencoder.codes.swirl import swirled
from fairswae.autoencoder.domain import Domain
from fairswae.autoencoder.labels import class_index, class_indices, find_class
from fairswae.autoencoder.model import NOT_TOLD_THE_CLASS, Autoencoder
from fairswae.data.images.chunks import Images
from fairswae.data.images.decoding import image_paths, read_images
from fairswae.formats.tables.spreadsheet import write_csv
from fairswae.reports.figures import image_grid, save_picture, to_bytes

MAX_SAMPLES = 1_000_000
#: A walk of up to so many steps is laid out as one row.
LONGEST_ROW = 16
#: Each is tried on an image whose class is unknown.
MAX_GUESSED_CLASSES = 200
GRID_SUFFIXES = (".png", ".jpg", ".jpeg", ".webp", ".bmp", ".tif", ".tiff", ".gif", ".pdf")
MAX_GRID_SIDE = 8192


def write_samples(
    model: Autoencoder,
    output: str | Path,
    samples: int = 100,
    *,
    columns: int | None = None,
    label: str | None = None,
    seed: int = 0,
    between: Sequence[str | Path] | None = None,
) -> None:
    """Generate images into a picture or a new folder. The arguments are those of `fairswae sample`."""
    output = Path(output).expanduser()
    require(samples >= 1, f"samples must be 1 or more, got {samples}")
    require(samples <= MAX_SAMPLES, f"--samples is past the limit of {MAX_SAMPLES:,}")
    is_grid = names_a_grid(output, model.domain, model.image_shape)
    require(is_grid or columns is None, f"--columns needs a picture as --output: {', '.join(GRID_SUFFIXES)}")
    if between is None:
        labels = _labels(model, label, samples, seed)
        images = generated_images(model, samples, seed, labels)
    else:
        labels, images = None, _walk(model, [Path(end).expanduser() for end in between], samples, label, seed)
        columns = columns or (samples if samples <= LONGEST_ROW else None)
    if is_grid:
        write_grid(images, model.image_shape, min(columns or math.isqrt(samples - 1) + 1, samples), output)
    else:
        table = {} if labels is None else {"label": [model.class_names[index] for index in labels.tolist()]}
        write_folder(images, output, "labels.csv", table)


def generated_images(model: Autoencoder, count: int, seed: int, labels: Tensor | None = None) -> Images:
    """The model's samples, decoded when they are asked for."""
    with seeded(seed, "generated"):
        codes, given = model.draw(count, labels)

    def take(rows: Tensor) -> Tensor:
        with seeded(seed, "decoded", int(rows[0]), device=model.device), no_autocast(model.device):
            images = model.decode(codes[rows], given[rows]).float().cpu()
        require(images.isfinite().all(), "the model has diverged: its images hold NaN")
        return images

    return Images(count, take, given if model.knows_classes else None)


def _labels(model: Autoencoder, name: str | None, count: int, seed: int) -> Tensor | None:
    knows_classes = model.knows_classes
    if name is not None:
        require(
            knows_classes,
            "--label needs a decoder that was given the label (--model.decoder.conditional=true), "
            "or a model that was trained with a sampler (--model.sampler=ClassMixture)",
        )
        return torch.full((count,), class_index(name, model.class_names))
    if model.sampler is not None and model.sampler.shares and knows_classes:
        with seeded(seed, "labels"):
            return model.sampler.draw_labels(count)
    return torch.arange(count) % len(model.class_names) if knows_classes else None


def _walk(model: Autoencoder, ends: list[Path], count: int, label: str | None, seed: int) -> Images:
    """Codes on the line between two images' codes that is straight before any swirl. Unequal labels are faded."""
    require(len(ends) == 2 and count >= 2, "a walk needs two images, and 2 or more samples")
    for end in ends:
        require(end.is_file(), f"there is no image {end}")
    with seeded(seed, "walk", device=model.device):
        images = read_images(ends, model.image_shape)
        codes = model.encode(images)
        labels = labels_of(model, ends, images, codes, label)
    first, last = swirled(codes, -model.turns).split(1)

    def take(rows: Tensor) -> Tensor:
        shares = (rows / (count - 1)).to(codes)[:, None]
        steps = swirled(first.lerp(last, shares), model.turns)
        decoded = [model.decode(steps, [index] * len(rows)) for index in dict.fromkeys(labels.tolist())]
        return decoded[0].lerp(decoded[-1], shares[..., None, None]).float().cpu()

    return Images(count, take)


def write_reconstructions(
    model: Autoencoder, sources: str | Path | Sequence[str | Path], output: str | Path, *, label: str | None = None
) -> int:
    """Write each image to the left of its reconstruction, as `fairswae reconstruct` does. Returns their number."""
    output = Path(output).expanduser()
    is_grid = names_a_grid(output, model.domain, model.image_shape)
    paths = image_paths(sources, output)

    def take(rows: Tensor) -> Tensor:
        files = [paths[row] for row in rows.tolist()]
        images = read_images(files, model.image_shape)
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


def labels_of(model: Autoencoder, paths: Sequence[Path], images: Tensor, codes: Tensor, label: str | None) -> Tensor:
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


def write_translations(
    model: Autoencoder, sources: str | Path | Sequence[str | Path], output: str | Path, *, to: str | int | None = None
) -> int:
    """Write each image as one class or as all, as `fairswae translate` does. Returns the number of images read."""
    output = Path(output).expanduser()
    is_grid = names_a_grid(output, model.domain, model.image_shape)
    require(model.conditional, NOT_TOLD_THE_CLASS)
    paths = image_paths(sources, output)
    if isinstance(to, str) and to.isdecimal() and not any(map(str.isdecimal, model.class_names)):
        to = int(to)  # a command line has only text. Where classes are named by numbers, a number is a name
    classes = list(range(len(model.class_names))) if to is None else class_indices(to, 1, model.class_names).tolist()
    names = [model.class_names[index] for index in classes]
    labels = torch.tensor([-1] * is_grid + classes)  # of one source's tiles. A grid shows the source first

    def take(tiles: Tensor) -> Tensor:
        rows, places = (tiles // len(labels)).unique(return_inverse=True)
        images = read_images([paths[row] for row in rows.tolist()], model.image_shape)[places]
        asked = labels[tiles % len(labels)]
        made = model.translate(images, asked.clamp_min(0)).float().cpu()
        require(made.isfinite().all(), "the model has diverged: its images hold NaN")
        return torch.where(asked[:, None, None, None] < 0, images / 255, made)

    tiles = Images(len(paths) * len(labels), take)
    if is_grid:
        across = 1 if to is None else math.ceil(math.sqrt(len(paths) / 2))
        write_grid(tiles, model.image_shape, len(labels) * across, output, ["source", *names] * across)
    else:
        table = {"source": [path.as_posix() for path in paths for _ in names], "label": names * len(paths)}
        write_folder(tiles, output, "labels.csv", table)
    return len(paths)


def names_a_grid(output: Path, domain: Domain, shape: tuple[int, ...]) -> bool:
    """Whether the output is one picture and not a folder. Refuses what cannot be written, before any work is done."""
    is_grid = output.suffix.lower() in GRID_SUFFIXES
    is_free = is_grid or not output.exists() or (output.is_dir() and not any(output.iterdir()))
    require(is_free, f"{output} is in use. Name a new or empty folder, or a picture such as grid.png")
    require(domain.has_pictures, "this model was not trained on images, so it has no pictures to write")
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
