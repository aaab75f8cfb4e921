"""Turning files into a file of codes."""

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
    """Write the codes of images, folders of images or tables, as `fairswae encode` does, and return them."""
    output = Path(output).expanduser()
    require(output.suffix.lower() in (".csv", ".npy"), f"--output must end in .csv or .npy, got {output}")
    paths = [Path(path).expanduser() for path in ([sources] if isinstance(sources, str | Path) else sources)]
    index = output.with_suffix(model.domain.index_suffix)
    written = [output, index][: 1 + (output.suffix.lower() == ".npy")]
    same = any(own.exists() and path.exists() and own.samefile(path) for own in written for path in paths)
    require(not same, f"--output {output} would overwrite the table that is to be encoded")
    reading = {"id_column": id_column, "encoding": encoding, "decimal": decimal}
    job = Encoding(paths, reading, model.image_shape, model.encode, model.weights_digest())
    codes, title, names = model.domain.encode_files(job)
    require(codes.isfinite().all(), "the model has diverged: its codes hold NaN")
    _write(codes.numpy(), title, names, output, index)
    return codes


def _write(codes: NDArray, title: str, names: Sequence, output: Path, index: Path) -> None:
    if output.suffix.lower() == ".csv":
        header = [title, *(f"z{index}" for index in range(codes.shape[1]))]
        write_csv(output, header, ([name, *row] for name, row in zip(names, codes, strict=True)))
        return
    with atomic_path(output) as draft, draft.open("wb") as file:
        np.save(file, codes)
        write_csv(index, [title], zip(names))
