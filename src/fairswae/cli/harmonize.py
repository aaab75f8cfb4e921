"""`harmonize`: recolour a photo to be equally near to several others."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from fairswae.cli.arguments import command_parser
from fairswae.cli.barycenters import build_objective, check_outputs, parse_with_objective, print_table, shown
from fairswae.errors import require

if TYPE_CHECKING:
    from fairswae.barycenters.measures import Measure

DESCRIPTION = """\
Recolour a photo so that its colours are equally near to those of several others.
One smooth colour map is applied at full resolution. Photo and video editors can load it as a LUT."""
EXAMPLE = """\
fairswae harmonize photo.jpg first.jpg second.jpg --output graded.jpg
fairswae harmonize photo.jpg first.jpg second.jpg --output graded.png --strength 0.6 --lut look.cube"""


def main(command: str, arguments: list[str]) -> None:
    options = parse_with_objective(_parser(command), arguments)
    names, photo, lut = [options.source, *options.targets], options.output, options.lut

    from fairswae.data.images import open_image
    from fairswae.data.photos import check_photo_format, save_photo, write_cube

    require(len(options.targets) > 1, "give a source and at least two targets. To match one photo, name it twice")
    require(0 <= options.strength <= 1, f"--strength must be from 0 to 1, got {options.strength:g}")
    require(lut is None or _is_cube(lut), f"cannot write {lut}: the name of a LUT must end in .cube")
    if lut is None and _is_cube(photo):
        photo, lut = None, photo
    else:
        check_photo_format(photo)
    outputs = [name for name in (photo, lut) if name]
    check_outputs(outputs, names)
    picture = open_image(options.source)
    if photo:
        check_photo_format(photo, picture)
    objective = build_objective(options, len(options.targets))

    from fairswae.barycenters.recolor import apply_table, fit_table
    from fairswae.barycenters.recolor_palettes import palette_of
    from fairswae.progress import progress

    source = palette_of(picture, options.source)
    targets = [palette_of(open_image(name), name) for name in progress(names[1:], "Reading", unit="file", leave=False)]
    table = fit_table(source, targets, objective, options.strength, show=True)
    picture = picture._replace(pixels=apply_table(table, picture.pixels, show=True))
    if photo:
        save_photo(photo, picture)
    if lut:
        write_cube(lut, table)
    _print_distances(names, source, palette_of(picture), targets)
    print(f"Wrote {' and '.join(map(shown, outputs))}")


def _parser(command: str) -> argparse.ArgumentParser:
    usage = "fairswae harmonize SOURCE TARGET TARGET... --output FILE [options]"
    parser = command_parser(command, DESCRIPTION, EXAMPLE, usage)
    add = parser.add_argument
    add("source", metavar="SOURCE", help="the photo to recolour")
    add("targets", nargs="+", metavar="TARGET", help="two or more photos whose colours it takes on")
    add("-o", "--output", required=True, metavar="FILE", help="JPEG, PNG, TIFF, WebP or BMP; .cube for the LUT alone")
    add("--strength", type=float, default=1.0, metavar="S", help="from 0, unchanged, to 1, all the way (1)")
    add("--lut", metavar="FILE", help="also write the colour map, as a .cube file")
    return parser


def _is_cube(name: str) -> bool:
    return Path(name).suffix.lower() == ".cube"


def _print_distances(names: list[str], source: "Measure", result: "Measure", targets: list["Measure"]) -> None:
    from fairswae.barycenters.refinement import match
    from fairswae.metrics.fairness import f_and_w

    before = match(source, targets).distances * 255**2
    moved, *after = match(result, [source, *targets]).distances * 255**2
    print("Squared Wasserstein distances on the 0-255 scale (estimated from palettes)")
    rows = zip(names[1:], before, after, strict=True)
    scores = zip(["F, their mean gap", "W, their mean"], f_and_w(before), f_and_w(after), strict=True)
    print_table([("", "before", "after"), *rows, *scores, (f"{names[0]}, the source", 0, moved)])
