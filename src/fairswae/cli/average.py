"""`average`: the fair barycenter of point clouds and meshes."""

import argparse
import os

from fairswae.cli.arguments import command_parser, positive
from fairswae.cli.barycenters import build_objective, parse_with_objective, print_table
from fairswae.file_names import shown

DESCRIPTION = """\
Average point clouds fairly: the result is near to all of them, and as equally near as it can be.
Reads PLY, OBJ, OFF, STL, glTF, PCD, LAS, LAZ, PTS, PTX, XYZ, CSV and NPY. Meshes are sampled by area."""
EXAMPLE = """\
fairswae average a.ply b.obj c.xyz --output mean.ply
fairswae average a.ply b.obj --output mean.csv --points 500 --objective USWB"""


def main(command: str, arguments: list[str]) -> None:
    options = parse_with_objective(_parser(command), arguments)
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


def _parser(command: str) -> argparse.ArgumentParser:
    parser = command_parser(command, DESCRIPTION, EXAMPLE, "fairswae average CLOUD CLOUD... --output FILE [options]")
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
