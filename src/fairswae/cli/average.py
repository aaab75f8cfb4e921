"""`average`: the fair barycenter of point clouds and meshes."""

import argparse
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from fairswae.cli.arguments import command_parser, positive
from fairswae.cli.barycenters import build_objective, check_outputs, parse_with_objective, print_table, shown
from fairswae.errors import require

if TYPE_CHECKING:
    from fairswae.data.clouds.geometry import Points

DESCRIPTION = """\
Average point clouds fairly: the result is near to all of them, and as equally near as it can be.
Reads PLY, OBJ, OFF, STL, PCD, XYZ, PTS, CSV and NPY. Meshes are sampled by area."""
EXAMPLE = """\
fairswae average a.ply b.obj c.xyz --output mean.ply
fairswae average a.ply b.obj --output mean.csv --points 500 --objective USWB"""


def main(command: str, arguments: list[str]) -> None:
    options = parse_with_objective(_parser(command), arguments)
    names, output = options.clouds, options.output

    from fairswae.data.clouds.geometry import claimed
    from fairswae.data.clouds.writing import check_format, write_cloud
    from fairswae.data.photos import check_photo_format

    require(len(names) > 1, "an average needs at least two clouds")
    claimed(options.points or 0)
    check_format(output)
    preview = options.preview or Path(output).with_suffix(".preview.png")
    check_photo_format(preview)
    check_outputs([output, preview], names)
    clouds = _read(names, options.points, options.seed)
    check_format(output, clouds[0].shape[1])
    objective = build_objective(options, len(names))

    from fairswae import fair_barycenter
    from fairswae.reports.clouds import cloud_picture
    from fairswae.reports.figures import render, save_picture

    result = fair_barycenter(clouds, objective, points=options.points, seed=options.seed, progress=True)
    write_cloud(output, result.points)
    save_picture(render(cloud_picture(clouds, result.points, [Path(name).name for name in names])), preview)
    kind = "exact" if result.exact else "sliced estimates, which err low: these clouds are too large for exact ones"
    print(f"Squared Wasserstein distances ({kind})")
    scores = [("F, their mean gap", result.F), ("W, their mean", result.W), ("Lower bound on W", result.lower_bound)]
    print_table([*zip(names, result.distances, strict=True), *scores])
    print(f"Wrote {shown(output)} ({len(result.points):,} points) and {shown(preview)}")


def _parser(command: str) -> argparse.ArgumentParser:
    parser = command_parser(command, DESCRIPTION, EXAMPLE, "fairswae average CLOUD CLOUD... --output FILE [options]")
    add = parser.add_argument
    add("clouds", nargs="+", metavar="CLOUD", help="two or more clouds or meshes, in the same units and pose")
    add("-o", "--output", required=True, metavar="FILE", help="its extension picks the format: any of these but STL")
    add("--points", type=positive, metavar="N", help="the size of the result (that of the largest input)")
    add("--preview", metavar="FILE", help="the picture of inputs and result (mean.preview.png for mean.ply)")
    add("--seed", type=_seed, default=0, metavar="N", help="of the points on meshes and of the solver (0)")
    return parser


def _seed(text: str) -> int:
    return 0 if text == "0" else positive(text)


def _read(names: list[str], points: int | None, seed: int) -> list["Points"]:
    """The clouds. A mesh gets as many points as the result, and 2048 at least."""
    from fairswae.data.clouds.reading import MESH_POINTS, Cloud, read_cloud
    from fairswae.progress import progress

    clouds: list[Cloud] = []
    for name in progress(names, "Reading", unit="file", leave=False):
        clouds.append(cloud := read_cloud(name, max(points or 0, MESH_POINTS), seed))
        own, first = cloud.points.shape[1], clouds[0].points.shape[1]
        require(own == first, f"the dimensions differ: {names[0]} is {first}-D and {name} is {own}-D")
        if cloud.dropped:
            warnings.warn(f"{shown(name)}: dropped {cloud.dropped:,} points with NaN coordinates", stacklevel=1)
    size = points or max(len(cloud.points) for cloud in clouds)
    return [
        (read_cloud(name, size, seed) if cloud.sampled and len(cloud.points) < size else cloud).points
        for name, cloud in zip(names, clouds, strict=True)
    ]
