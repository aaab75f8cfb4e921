"""Generating images: draws from the model, or a walk between two images."""

import math
from collections.abc import Sequence
from pathlib import Path

import torch
from torch import Tensor

from fairswae.autoencoder.image_inputs import labels_of, read_images
from fairswae.autoencoder.image_output import GRID_SUFFIXES, names_a_grid, write_folder, write_grid
from fairswae.autoencoder.labels import class_index
from fairswae.autoencoder.module import FairSWAE
from fairswae.autoencoder.swirling import swirled
from fairswae.data.images.chunks import Images
from fairswae.errors import require
from fairswae.precision import no_autocast
from fairswae.seeding import seeded

MAX_SAMPLES = 1_000_000
#: A walk of up to so many steps is laid out as one row.
LONGEST_ROW = 16


def write_samples(
    model: FairSWAE,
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
    is_grid = names_a_grid(output, model.image_shape)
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


def _labels(model: FairSWAE, name: str | None, count: int, seed: int) -> Tensor | None:
    knows_classes = model.conditional or model.sampler_name != "prior"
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


def _walk(model: FairSWAE, ends: list[Path], count: int, label: str | None, seed: int) -> Images:
    """Codes on the line between two images' codes that is straight before any swirl. Unequal labels are faded."""
    require(len(ends) == 2 and count >= 2, "a walk needs two images, and 2 or more samples")
    for end in ends:
        require(end.is_file(), f"there is no image {end}")
    with seeded(seed, "walk", device=model.device):
        images = read_images(model, ends)
        codes = model.encode(images)
        labels = labels_of(model, ends, images, codes, label)
    first, last = swirled(codes, -model.turns).split(1)

    def take(rows: Tensor) -> Tensor:
        shares = (rows / (count - 1)).to(codes)[:, None]
        steps = swirled(first.lerp(last, shares), model.turns)
        decoded = [model.decode(steps, [index] * len(rows)) for index in dict.fromkeys(labels.tolist())]
        return decoded[0].lerp(decoded[-1], shares[..., None, None]).float().cpu()

    return Images(count, take)
