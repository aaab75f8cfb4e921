"""`average` and `harmonize`. Nothing here imports torch before it is needed."""

import argparse
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

from fairswae._support.errors import require
from fairswae._support.files import shown
from fairswae.cli.arguments import command_parser, positive
from fairswae.config.class_names import expand

AVERAGE = """\
Average point clouds fairly: the result is near to all of them, and as equally near as it can be.
Reads PLY, OBJ, OFF, STL, glTF, PCD, LAS, LAZ, PTS, PTX, XYZ, CSV and NPY. Meshes are sampled by area."""
AVERAGE_EXAMPLE = """\
fairswae average a.ply b.obj c.xyz --output mean.ply
fairswae average a.ply b.obj --output mean.csv --points 500 --objective USWB"""
HARMONIZE = """\
Recolour a photo so that its colours are equally near to those of several others.
One smooth colour map is applied at full resolution. Photo and video editors can load it as a LUT."""
HARMONIZE_EXAMPLE = """\
fairswae harmonize photo.jpg first.jpg second.jpg --output graded.jpg
fairswae harmonize photo.jpg first.jpg second.jpg --output graded.png --strength 0.6 --lut look.cube
fairswae harmonize portrait.jpg first.jpg second.jpg --output graded.jpg --keep-brightness"""
if TYPE_CHECKING:
    from fairswae.objectives import Objective

_SETTING = "--objective."


def average(command: str, arguments: list[str]) -> None:
    options = parse_with_objective(_average_parser(command), arguments)
    names, output = options.clouds, options.output

    from fairswae.barycenters import average

    preview = options.preview or f"{os.path.splitext(output)[0]}.preview.png"  # noqa: PTH122 (the name may be empty)
    objective = build_objective(options, len(names))
    settings = {name: getattr(options, name) for name in ("points", "seed", "up", "columns", "keep_placeholders")}
    result = average(names, output, objective, preview=preview, **settings)
    kind = "exact" if result.exact else "of nearly optimal transport plans, so never too low"
    print(f"Squared Wasserstein distances ({kind})")
    scores = [("F, their mean gap", result.F), ("W, their mean", result.W), ("Lower bound on W", result.lower_bound)]
    print_table([*zip(names, result.distances, strict=True), *scores])
    print(f"Wrote {shown(output)} ({len(result.points):,} points) and {shown(preview)}")


def _average_parser(command: str) -> argparse.ArgumentParser:
    parser = command_parser(
        command, AVERAGE, AVERAGE_EXAMPLE, "fairswae average CLOUD CLOUD... --output FILE [options]"
    )
    add = parser.add_argument
    add("clouds", nargs="+", metavar="CLOUD", help="two or more clouds or meshes, in the same units and pose")
    add("-o", "--output", required=True, metavar="FILE", help="a PLY, OBJ, OFF, PCD, XYZ, PTS, CSV or NPY file")
    add("--points", type=positive, metavar="N", help="the size of the result (that of the largest input)")
    add("--columns", metavar="X,Y,Z", help="a table's columns of coordinates, by name or counted from 1, such as 3,2,4")
    add("--keep-placeholders", action="store_true", help="keep repeated points at 0 0 0, and heights of -9999")
    add("--preview", metavar="FILE", help="the picture of inputs and result (mean.preview.png for mean.ply)")
    add("--up", type=str.lower, metavar="AXIS", help="x, y or z: up in the picture; --up=-y flips it (both z and y)")
    add("--seed", type=_seed, default=0, metavar="N", help="of the points on meshes and of the solver (0)")
    return parser


def _seed(text: str) -> int:
    return 0 if text == "0" else positive(text)


def harmonize(command: str, arguments: list[str]) -> None:
    options = parse_with_objective(_harmonize_parser(command), arguments)
    source, targets, output, lut = options.source, options.targets, options.output, options.lut

    from fairswae.barycenters import harmonize
    from fairswae.metrics import f_and_w

    objective = build_objective(options, len(targets))
    keep = options.keep_brightness
    before, after, moved = harmonize(
        source, targets, output, objective, strength=options.strength, lut=lut, keep_brightness=keep
    )
    whose = ", with the targets at the source's brightness" if keep else ""
    print(f"Squared Wasserstein distances on the 0-255 scale (estimated from palettes{whose})")
    rows = zip(targets, before, after, strict=True)
    scores = zip(["F, their mean gap", "W, their mean"], f_and_w(before), f_and_w(after), strict=True)
    print_table([("", "before", "after"), *rows, *scores, (f"{source}, the source", 0, moved)])
    print(f"Wrote {' and '.join(shown(name) for name in (output, lut) if name)}")


def _harmonize_parser(command: str) -> argparse.ArgumentParser:
    usage = "fairswae harmonize SOURCE TARGET TARGET... --output FILE [options]"
    parser = command_parser(command, HARMONIZE, HARMONIZE_EXAMPLE, usage)
    add = parser.add_argument
    add("source", metavar="SOURCE", help="the photo to recolour")
    add("targets", nargs="+", metavar="TARGET", help="two or more photos whose colours it takes on")
    add("-o", "--output", required=True, metavar="FILE", help="JPEG, PNG, TIFF, WebP or BMP; .cube for the LUT alone")
    add("--strength", type=float, default=1.0, metavar="S", help="from 0, unchanged, to 1, all the way (1)")
    add("--keep-brightness", action="store_true", help="change only the colours: every pixel stays as light as it is")
    add("--lut", metavar="FILE", help="also write the colour map, as a .cube file")
    return parser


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
