"""Turning files into a file of codes."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from fairswae.autoencoder.image_inputs import image_paths, read_images
from fairswae.autoencoder.module import FairSWAE
from fairswae.autoencoder.table_files import encode_tables
from fairswae.errors import require
from fairswae.files import atomic_path
from fairswae.formats.tables.spreadsheet import as_text, write_csv
from fairswae.progress import progress

BATCH = 256


def encode_files(
    model: FairSWAE,
    sources: str | Path | Sequence[str | Path],
    output: str | Path,
    *,
    id_column: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Tensor:
    """Write the codes of images, folders of images or tables, as `fairswae encode` does, and return them."""
    output = Path(output).expanduser()
    require(output.suffix.lower() in (".csv", ".npy"), f"--output must end in .csv or .npy, got {output}")
    if model.columns is None:
        require(not (id_column or encoding or decimal), "--id-column, --encoding and --decimal are for tables")
        paths = image_paths(sources)
        codes, title = _encode(model, paths), "path"
        # With ./ in front, a name like =1.png is text to a spreadsheet and still opens the file.
        names = [name if as_text(name) == name else f"./{name}" for name in map(Path.as_posix, paths)]
    else:
        paths = [Path(path).expanduser() for path in ([sources] if isinstance(sources, str | Path) else sources)]
        require(paths, "no table was given")
        written = [output, index_path(model, output)][: 1 + (output.suffix.lower() == ".npy")]
        same = any(own.exists() and path.exists() and own.samefile(path) for own in written for path in paths)
        require(not same, f"--output {output} would overwrite the table that is to be encoded")
        values, title, names = encode_tables(model, paths, id_column, encoding, decimal)
        codes = torch.from_numpy(values)
    _write(codes.numpy(), title, names, output, index_path(model, output))
    return codes


def index_path(model: FairSWAE, output: Path) -> Path:
    """The file beside a .npy of codes that says which row is which."""
    return output.with_suffix(".paths.csv" if model.columns is None else ".ids.csv")


def _encode(model: FairSWAE, paths: list[Path]) -> Tensor:
    parts = []
    with progress(None, "Encoding", total=len(paths), unit="image", leave=False) as bar:
        for start in range(0, len(paths), BATCH):
            images = read_images(model, paths[start : start + BATCH])
            parts.append(model.encode(images).float().cpu())
            require(parts[-1].isfinite().all(), "the model has diverged: its codes hold NaN")
            bar.update(len(images))
    return torch.cat(parts)


def _write(codes: NDArray, title: str, names: list, output: Path, index: Path) -> None:
    if output.suffix.lower() == ".csv":
        header = [title, *(f"z{index}" for index in range(codes.shape[1]))]
        write_csv(output, header, ([name, *row] for name, row in zip(names, codes, strict=True)))
        return
    with atomic_path(output) as draft, draft.open("wb") as file:
        np.save(file, codes)
        write_csv(index, [title], zip(names))
