"""What `average` and `harmonize` share. Nothing here imports torch before it is needed."""

import argparse
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from fairswae.cli.class_names import expand
from fairswae.errors import require

if TYPE_CHECKING:
    from fairswae.objectives import Objective

_SETTING = "--objective."


def parse_with_objective(parser: argparse.ArgumentParser, arguments: list[str]) -> argparse.Namespace:
    """Add --objective, and parse."""
    parser.add_argument(
        "--objective",
        default="s-MFSWB",
        metavar="NAME",
        help="s-MFSWB (the default), us-MFSWB, es-MFSWB, MFSWB, USWB, SWB or my_file.MyClass. "
        "Its arguments follow as in --objective.lam=2",
    )
    for flag in {argument.partition("=")[0] for argument in arguments if argument.startswith(_SETTING)}:
        parser.add_argument(flag, dest=flag, default=argparse.SUPPRESS, help=argparse.SUPPRESS)
    return parser.parse_intermixed_args(arguments)


def build_objective(options: argparse.Namespace, marginals: int) -> "Objective":
    """The objective that the parsed arguments name, tried once on that many marginals."""
    import numpy as np

    from fairswae.barycenters.blending import value_of
    from fairswae.objectives import Objective
    from fairswae.training.specs import build

    path = expand(options.objective, "objective")
    require(path != "null", "a barycenter needs an objective. USWB gives the plain mean")
    settings = {key.rpartition(".")[2]: value for key, value in vars(options).items() if key.startswith(_SETTING)}
    objective = build({"class_path": path, "init_args": settings}, Objective)
    value_of(objective, np.linspace(1, 2, marginals))
    return objective


def check_outputs(outputs: Sequence[str | Path], inputs: Sequence[str]) -> None:
    """Refuse names that cannot be written, or that lead to an input or to each other by any path or link."""
    for index, output in enumerate(outputs):
        for other in inputs:
            require(not _same_file(output, other), f"{output} would overwrite the input {other}: choose another name")
        require(not any(_same_file(output, other) for other in outputs[:index]), f"two outputs are named {output}")
        real = Path(os.path.realpath(output))
        require(not real.is_dir() and not str(output).endswith(("/", os.sep)), f"cannot write {output}: it is a folder")
        folder = next(parent for parent in Path(output).absolute().parents if os.path.lexists(parent))
        require(folder.is_dir(), f"cannot write {output}: {folder} is not a folder")
        require(os.access(folder, os.W_OK | os.X_OK), f"cannot write {output}: {folder} is not writable")
        require(
            max(len(os.fsencode(part)) for part in real.parts) < 256, f"cannot write {output}: its name is too long"
        )


def print_table(rows: Sequence[Sequence[str | float]]) -> None:
    """Print rows of a name and numbers. Names are never cut or wrapped."""
    cells = [[shown(cell) if isinstance(cell, str) else f"{cell:.6g}" for cell in row] for row in rows]
    width = max(len(row[0]) for row in cells)
    for name, *values in cells:
        print(f"  {name:<{width}}" + "".join(f"{value:>14}" for value in values).rstrip())


def shown(name: str | Path) -> str:
    """A file's name without the characters that would act on a terminal."""
    return "".join(char if char.isprintable() else "?" for char in str(name))


def _same_file(first: str | Path, second: str | Path) -> bool:
    first, second = os.path.realpath(first), os.path.realpath(second)  # `new/../a.ply` has no status yet
    try:
        return Path(first).samefile(second)
    except OSError:
        return first == second
