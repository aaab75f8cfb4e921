"""`sample`: generate images, as one grid or as a folder of files."""

import math
import shutil
import uuid
from pathlib import Path
from typing import TYPE_CHECKING

from fairswae.cli.arguments import positive
from fairswae.cli.inference import add_accelerator, model_parser, open_model
from fairswae.errors import InputError, require

if TYPE_CHECKING:
    from torch import Tensor

    from fairswae.autoencoder.module import FairSWAE
    from fairswae.evaluation.images import Images

DESCRIPTION = """\
Generate images by decoding draws from the prior: as one grid, or as a new folder of PNG files.
A decoder that is given the label takes the classes in turn, and its folder also gets a labels.csv."""
EXAMPLE = """\
fairswae sample checkpoints/quickstart/version_0 --output samples.png
fairswae sample checkpoints/quickstart/version_0 --output generated --samples 1000"""
GRID_SUFFIXES = (".png", ".jpg", ".jpeg", ".webp", ".bmp", ".tif", ".tiff", ".gif", ".pdf")
MAX_SAMPLES = 1_000_000
MAX_GRID_SIDE = 8192


def main(command: str, arguments: list[str]) -> None:
    parser = model_parser(command, DESCRIPTION, EXAMPLE)
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="FILE_OR_DIR", help="a picture such as grid.png, or a new folder")
    add("-n", "--samples", type=positive, default=100, metavar="N", help="the number of images (100)")
    add("--columns", type=positive, metavar="N", help="of the grid (as many as make it square)")
    add("--label", metavar="CLASS", help="the class to generate, for a decoder that is given the label")
    add("--seed", type=int, default=0, metavar="N", help="the same seed gives the same images (0)")
    add_accelerator(parser)
    options = parser.parse_args(arguments)
    output, count = Path(options.output).expanduser(), options.samples
    is_grid = output.suffix.lower() in GRID_SUFFIXES
    require(count <= MAX_SAMPLES, f"--samples is past the limit of {MAX_SAMPLES:,}")
    if not is_grid:
        require(options.columns is None, f"--columns needs a picture as --output: {', '.join(GRID_SUFFIXES)}")
        is_free = not output.exists() or (output.is_dir() and not any(output.iterdir()))
        require(is_free, f"{output} is in use. Name a new or empty folder, or a picture such as grid.png")

    from fairswae.evaluation.images import generated_images

    model = open_model(options)
    require(model.image_shape[0] in (1, 3), f"pictures have 1 or 3 channels, but this model has {model.image_shape[0]}")
    labels = _labels(model, options.label, count)
    images = generated_images(model, count, options.seed, labels)
    if is_grid:
        _write_grid(images, model.image_shape, min(options.columns or math.isqrt(count - 1) + 1, count), output)
    else:
        _write_folder(images, [] if labels is None else [model.class_names[label] for label in labels.tolist()], output)
    print(f"Wrote {count:,} image{'s' * (count > 1)} to {output}")


def _labels(model: "FairSWAE", name: str | None, count: int) -> "Tensor | None":
    import torch

    from fairswae.data.images import composed

    if name is None:
        return torch.arange(count) % len(model.class_names) if model.conditional else None
    require(model.conditional, "--label needs a decoder that was given the label: --model.decoder.conditional=true")
    names = model.class_names
    alike = [own for own in names if composed(own).casefold() == composed(name).strip().casefold()]
    require(name in names or len(alike) == 1, f"there is no class {name!r}. Choose from {names!s:.400}")
    return torch.full((count,), names.index(name if name in names else alike[0]))


def _write_grid(images: "Images", shape: tuple[int, ...], columns: int, path: Path) -> None:
    import torch

    from fairswae.reports.figures import image_grid, save_picture

    side = max(math.ceil(images.size / columns) * (shape[1] + 1), columns * (shape[2] + 1))
    require(side <= MAX_GRID_SIDE, f"the grid would be over {MAX_GRID_SIDE:,} pixels long. Give a folder as --output")
    save_picture(image_grid(torch.cat(list(images.chunks())), columns, min(560, 560**2 // side)), path)


def _write_folder(images: "Images", classes: list[str], folder: Path) -> None:
    """The folder appears whole or not at all."""
    from PIL import Image

    from fairswae.progress import progress
    from fairswae.reports.figures import to_bytes
    from fairswae.reports.spreadsheet import write_csv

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
