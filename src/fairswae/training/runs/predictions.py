"""The `predict` command's file: the code of every row of a split."""

from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from fairswae._support.errors import require
from fairswae._support.files import atomic_path
from fairswae._support.precision import at_least_float32
from fairswae._support.ranks import gather_objects
from fairswae.formats.tables.spreadsheet import write_csv


def check_output(output: Path, data: Any) -> None:
    """Refuse a kind of file that cannot be written, and the data's own table."""
    require(output.suffix.lower() in (".csv", ".npy"), f"--output must end in .csv or .npy, got {output}")
    table = getattr(data, "csv", None)
    require(not table or Path(table).resolve() != output.resolve(), f"--output would overwrite the data in {table}")


def join_codes(batches: list[Tensor]) -> Tensor:
    """The codes of all ranks, in the order of the data. Each rank holds a run of rows of every batch."""
    shares = gather_objects([at_least_float32(batch).cpu() for batch in batches])
    return torch.cat(list(chain.from_iterable(zip(*shares, strict=True))))


def write_codes(codes: Tensor, data: Any, output: Path) -> None:
    """An (N, h) array, or a table of each row's group and code."""
    require(codes.isfinite().all(), "the model has diverged: its codes hold NaN")
    if output.suffix.lower() == ".npy":
        with atomic_path(output) as draft, draft.open("wb") as file:
            np.save(file, codes.numpy())
        return
    groups = [data.class_names[label] for label in data.splits[data.scored_split].labels[: len(codes)].tolist()]
    header = ["group", *(f"z{index}" for index in range(codes.shape[1]))]
    write_csv(output, header, ([group, *code] for group, code in zip(groups, codes.numpy(), strict=True)))
