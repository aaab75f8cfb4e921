"""Samples, interpolations and reconstructions, as pictures or as folders of files."""

import math
from collections.abc import Sequence
from pathlib import Path

import torch
from torch import Tensor

from fairswae._support.errors import require, warn
from fairswae._support.files import check_outputs
from fairswae._support.precision import full_precision
from fairswae._support.seeding import seeded
from fairswae.autoencoder.inference.outputs import (
    GRID_SUFFIXES,
    finite,
    names_a_grid,
    pairs_in_a_row,
    write_folder,
    write_grid,
)
from fairswae.autoencoder.inference.translations import write_translations as write_translations  # its released path
from fairswae.autoencoder.labels import class_index, find_class
from fairswae.autoencoder.model import Autoencoder
from fairswae.data.images.chunks import Images
from fairswae.data.images.decoding import image_paths, read_images

MAX_SAMPLES = 1_000_000
#: An interpolation of up to so many steps is laid out as one row.
LONGEST_ROW = 16
#: Each class is tried on an image whose class is unknown, up to so many.
MAX_GUESSED_CLASSES = 200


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
    """Generate images, as `fairswae sample` does.

    Args:
        model: A trained model of images.
        output: A picture, which gets a grid, or a new folder, which gets a PNG file for each image.
        samples: The number of images.
        columns: The images in a row of a grid. By default it is about square.
        label: The name of the class to draw. By default a model that knows classes takes them in turn.
        seed: For the random draws.
        between: Two image files. The samples then interpolate between their latent codes.
    """
    output = Path(output).expanduser()
    model.require_samples()
    require(samples >= 1, f"samples must be 1 or more, got {samples}")
    require(samples <= MAX_SAMPLES, f"--samples is past the limit of {MAX_SAMPLES:,}")
    is_grid = names_a_grid(output, model)
    require(is_grid or columns is None, f"--columns needs a picture as --output: {', '.join(GRID_SUFFIXES)}")

    labels = None
    if between is None:
        labels = _sample_labels(model, label, samples, seed)
        images = generated_images(model, samples, seed, labels)
    else:
        ends = [Path(end).expanduser() for end in between]
        check_outputs([output], ends)
        images = _interpolation(model, ends, samples, label, seed)
        if columns is None and samples <= LONGEST_ROW:
            columns = samples

    if is_grid:
        square = math.isqrt(samples - 1) + 1
        write_grid(images, model.image_shape, min(columns or square, samples), output)
    elif labels is None:
        write_folder(images, output, "labels.csv", {})
    else:
        names = [model.class_names[index] for index in labels.tolist()]
        write_folder(images, output, "labels.csv", {"label": names})


def generated_images(model: Autoencoder, count: int, seed: int, labels: Tensor | None = None) -> Images:
    """Draw codes now, and decode them when their images are asked for.

    Args:
        model: A trained model of images.
        count: The number of images.
        seed: For the random draws.
        labels: (count,) class indices to draw. Random ones by default.

    Returns:
        The images, with their labels if the model knows classes.
    """
    with seeded(seed, "generated"):
        codes, classes = model.draw(count, labels)

    def take(rows: Tensor) -> Tensor:
        with seeded(seed, "decoded", int(rows[0]), device=model.device), full_precision(model.device):
            return finite(model.decode(codes[rows], classes[rows]))

    return Images(count, take, classes if model.knows_classes else None)


def write_reconstructions(
    model: Autoencoder, sources: str | Path | Sequence[str | Path], output: str | Path, *, label: str | None = None
) -> int:
    """Write each image to the left of its reconstruction, as `fairswae reconstruct` does.

    Args:
        model: A trained model of images.
        sources: Image files, and folders of them.
        output: A picture, which gets a grid, or a new folder, which gets a PNG file for each pair.
        label: For a conditional decoder, the name of the images' class. By default it is that of an image's folder,
            or else the class that reconstructs it best.

    Returns:
        The number of images that were read.
    """
    output = Path(output).expanduser()
    is_grid = names_a_grid(output, model)
    paths = image_paths(sources, output)

    def take(rows: Tensor) -> Tensor:
        files = [paths[row] for row in rows.tolist()]
        images = read_images(files, model.image_shape)
        with seeded("reconstructed", int(rows[0]), device=model.device):
            codes = model.encode(images)
        copies = finite(model.decode(codes, _decoder_labels(model, files, images, codes, label)))
        return torch.cat([images / 255, copies], 3)

    pairs = Images(len(paths), take)
    if is_grid:
        channels, height, width = model.image_shape
        write_grid(pairs, (channels, height, 2 * width), pairs_in_a_row(len(paths)), output)
    else:
        write_folder(pairs, output, "sources.csv", {"source": [path.as_posix() for path in paths]})
    return len(paths)


def _sample_labels(model: Autoencoder, name: str | None, count: int, seed: int) -> Tensor | None:
    """The (count,) classes to draw: the named one, or each by the sampler's shares, or all in turn."""
    if name is not None:
        require(
            model.knows_classes,
            "--label needs a decoder that was given the label (--model.decoder.conditional=true), "
            "or a model that was trained with a sampler (--model.sampler=ClassMixture)",
        )
        return torch.full((count,), class_index(name, model.class_names))
    if not model.knows_classes:
        return None
    if model.sampler is not None and model.sampler.shares:
        with seeded(seed, "labels"):
            return model.sampler.draw_labels(count)
    return torch.arange(count) % len(model.class_names)


def _interpolation(model: Autoencoder, ends: list[Path], count: int, label: str | None, seed: int) -> Images:
    """Decode a line between two images' codes, straight before the prior's symmetries. Unequal labels are faded."""
    require(len(ends) == 2 and count >= 2, "a walk needs two images, and 2 or more samples")
    for end in ends:
        require(end.is_file(), f"there is no image {end}")
    with seeded(seed, "walk", device=model.device):
        images = read_images(ends, model.image_shape)
        codes = model.encode(images)
        labels = _decoder_labels(model, ends, images, codes, label)
    symmetries = model.maps.symmetries
    first, last = symmetries.inverse(codes).split(1)

    def take(rows: Tensor) -> Tensor:
        shares = (rows / (count - 1)).to(codes)[:, None]
        steps = symmetries(first.lerp(last, shares))
        decoded = [model.decode(steps, index) for index in dict.fromkeys(labels.tolist())]
        return decoded[0].lerp(decoded[-1], shares[..., None, None]).float().cpu()

    return Images(count, take)


def _decoder_labels(
    model: Autoencoder, paths: Sequence[Path], images: Tensor, codes: Tensor, label: str | None
) -> Tensor:
    """The (N,) labels to decode with: the given one, else the class of a file's folder, else the one that fits best."""
    if not model.conditional:
        require(label is None, "--label has no effect here, since this decoder is not given the label")
        return torch.zeros(len(paths), dtype=torch.long)
    if label is not None:
        return torch.full((len(paths),), class_index(label, model.class_names))

    folders = [path.absolute().parent.name for path in paths]
    folder_classes = {folder: find_class(folder, model.class_names) for folder in set(folders)}
    labels = torch.tensor([folder_classes[folder] for folder in folders])
    is_unknown = labels < 0
    if is_unknown.any():
        labels[is_unknown] = _best_fitting_labels(model, images[is_unknown], codes[is_unknown.to(codes.device)])
    return labels


def _best_fitting_labels(model: Autoencoder, images: Tensor, codes: Tensor) -> Tensor:
    classes = len(model.class_names)
    require(classes <= MAX_GUESSED_CLASSES, "this decoder is given the label: name the images' class with --label")
    warn("an image whose folder names no class takes the class that rebuilds it best. --label sets the class")
    targets = model.prepare(images.to(model.device))
    errors = [(model.decode(codes, index) - targets).abs().mean((1, 2, 3)) for index in range(classes)]
    return torch.stack(errors).argmin(0).cpu()
