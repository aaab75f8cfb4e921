"""What `average` and `harmonize` share. Nothing here imports torch before it is needed."""

import argparse
from collections.abc import Sequence
from typing import TYPE_CHECKING

from fairswae.config.class_names import expand
from fairswae.errors import require
from fairswae.file_names import shown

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
    from fairswae.config.specs import build
    from fairswae.objectives import Objective

    path = expand(options.objective, "objective")
    require(path != "null", "a barycenter needs an objective. USWB gives the plain mean")
    settings = {key.rpartition(".")[2]: value for key, value in vars(options).items() if key.startswith(_SETTING)}
    objective = build({"class_path": path, "init_args": settings}, Objective)
    value_of(objective, np.linspace(1, 2, marginals))
    return objective


def print_table(rows: Sequence[Sequence[str | float]]) -> None:
    """Print rows of a name and numbers. Names are never cut or wrapped."""
    cells = [[shown(cell) if isinstance(cell, str) else f"{cell:.6g}" for cell in row] for row in rows]
    width = max(len(row[0]) for row in cells)
    for name, *values in cells:
        print(f"  {name:<{width}}" + "".join(f"{value:>14}" for value in values).rstrip())
