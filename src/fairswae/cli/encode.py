"""`encode`: turn image files into codes."""

from pathlib import Path
from typing import TYPE_CHECKING

from fairswae.cli.inference import add_accelerator, model_parser, open_model
from fairswae.errors import require

if TYPE_CHECKING:
    from torch import Tensor

    from fairswae.autoencoder.module import FairSWAE

DESCRIPTION = """\
Turn images into codes. Each is scaled and cropped to the model's size, as in training.
A .csv has a row for each image: path, z0, z1, ... A .npy holds an (N, h) array, and NAME.paths.csv its rows' paths."""
EXAMPLE = "fairswae encode checkpoints/quickstart/version_0 my_images --output codes.csv"
BATCH = 256


def main(command: str, arguments: list[str]) -> None:
    parser = model_parser(command, DESCRIPTION, EXAMPLE)
    parser.add_argument("images", nargs="+", metavar="FOLDER_OR_IMAGE", help="a folder is read with all below it")
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help="a .csv or a .npy file")
    add_accelerator(parser)
    options = parser.parse_intermixed_args(arguments)
    output = Path(options.output).expanduser()
    require(output.suffix.lower() in (".csv", ".npy"), f"--output must end in .csv or .npy, got {output}")
    paths = [path for source in options.images for path in _find(Path(source).expanduser())]
    codes = _encode(open_model(options), paths)
    written = " and ".join(map(str, _write(codes, paths, output)))
    print(f"Wrote the codes of {len(paths):,} image{'s' * (len(paths) > 1)} to {written}")


def _find(source: Path) -> list[Path]:
    from fairswae.data.images import find_images

    require(source.exists(), f"there is no folder or image {source}")
    found = find_images(source) if source.is_dir() else [source]
    require(found, f"there are no images in {source}")
    return found


def _encode(model: "FairSWAE", paths: list[Path]) -> "Tensor":
    import torch

    from fairswae.data.images import load_image
    from fairswae.progress import progress

    channels, height, width = model.image_shape
    parts = []
    with progress(None, "Encoding", total=len(paths), unit="image", leave=False) as bar:
        for start in range(0, len(paths), BATCH):
            images = [load_image(path, (channels, height, width)) for path in paths[start : start + BATCH]]
            parts.append(model.encode(torch.stack(images)).float().cpu())
            require(parts[-1].isfinite().all(), "the model has diverged: its codes hold NaN")
            bar.update(len(images))
    return torch.cat(parts)


def _write(codes: "Tensor", paths: list[Path], output: Path) -> list[Path]:
    import numpy as np

    from fairswae.files import atomic_path
    from fairswae.reports.spreadsheet import as_text, write_csv

    # With ./ in front, a name like =1.png is text to a spreadsheet and still opens the file.
    names = [name if as_text(name) == name else f"./{name}" for name in map(Path.as_posix, paths)]
    if output.suffix.lower() == ".csv":
        header = ["path", *(f"z{index}" for index in range(codes.shape[1]))]
        write_csv(output, header, ([name, *row] for name, row in zip(names, codes.numpy(), strict=True)))
        return [output]
    index = output.with_suffix(".paths.csv")
    with atomic_path(output) as draft, draft.open("wb") as file:
        np.save(file, codes.numpy())
        write_csv(index, ["path"], zip(names))
    return [output, index]
