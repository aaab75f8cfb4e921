"""Turning files into a file of codes."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from fairswae._support.errors import require
from fairswae._support.files import atomic_path
from fairswae.autoencoder.domain import Encoding
from fairswae.autoencoder.module import FairSWAE
from fairswae.formats.tables.spreadsheet import write_csv


def encode_files(
    model: FairSWAE,
    sources: str | Path | Sequence[str | Path],
    output: str | Path,
    *,
    id_column: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Tensor:
    """Write the codes of images, folders of images or tables, as `fairswae encode` does.

    Args:
        model: A trained model.
        sources: Images and folders of them, or tables.
        output: A .csv file, or a .npy file, beside which a .csv file names the rows.
        id_column: The column of a table that names its rows. By default the one that training found.
        encoding: The text encoding of a table. It is guessed by default.
        decimal: A table's decimal mark. It is guessed by default.

    Returns:
        The (N, h) latent codes, or (N, h, H′, W′) maps, which a .csv file holds flattened.
    """
    output = Path(output).expanduser()
    require(output.suffix.lower() in (".csv", ".npy"), f"--output must end in .csv or .npy, got {output}")
    if isinstance(sources, str | Path):
        sources = [sources]
    paths = [Path(path).expanduser() for path in sources]

    index = output.with_suffix(model.domain.index_suffix)
    written = [output, index] if output.suffix.lower() == ".npy" else [output]
    for target in filter(Path.exists, written):
        is_a_source = any(path.exists() and target.samefile(path) for path in paths)
        require(not is_a_source, f"--output {output} would overwrite the table that is to be encoded")

    reading = {"id_column": id_column, "encoding": encoding, "decimal": decimal}
    job = Encoding(paths, reading, model)
    codes, title, names = model.domain.encode_files(job)
    require(codes.isfinite().all(), "the model has diverged: its codes hold NaN")
    _write(codes.numpy(), title, names, output, index)
    return codes


def _write(codes: NDArray, title: str, names: Sequence, output: Path, index: Path) -> None:
    if output.suffix.lower() == ".csv":
        codes = codes.reshape(len(codes), math.prod(codes.shape[1:]))
        header = [title, *(f"z{index}" for index in range(codes.shape[1]))]
        write_csv(output, header, ([name, *row] for name, row in zip(names, codes, strict=True)))
        return
    with atomic_path(output) as draft, draft.open("wb") as file:
        np.save(file, codes)
        write_csv(index, [title], zip(names))
