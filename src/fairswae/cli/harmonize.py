"""`harmonize`: recolour a photo to be equally near to several others."""

import argparse

from fairswae.cli.arguments import command_parser
from fairswae.cli.barycenters import build_objective, parse_with_objective, print_table
from fairswae.file_names import shown

DESCRIPTION = """\
Recolour a photo so that its colours are equally near to those of several others.
One smooth colour map is applied at full resolution. Photo and video editors can load it as a LUT."""
EXAMPLE = """\
fairswae harmonize photo.jpg first.jpg second.jpg --output graded.jpg
fairswae harmonize photo.jpg first.jpg second.jpg --output graded.png --strength 0.6 --lut look.cube
fairswae harmonize portrait.jpg first.jpg second.jpg --output graded.jpg --keep-brightness"""


def main(command: str, arguments: list[str]) -> None:
    options = parse_with_objective(_parser(command), arguments)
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


def _parser(command: str) -> argparse.ArgumentParser:
    usage = "fairswae harmonize SOURCE TARGET TARGET... --output FILE [options]"
    parser = command_parser(command, DESCRIPTION, EXAMPLE, usage)
    add = parser.add_argument
    add("source", metavar="SOURCE", help="the photo to recolour")
    add("targets", nargs="+", metavar="TARGET", help="two or more photos whose colours it takes on")
    add("-o", "--output", required=True, metavar="FILE", help="JPEG, PNG, TIFF, WebP or BMP; .cube for the LUT alone")
    add("--strength", type=float, default=1.0, metavar="S", help="from 0, unchanged, to 1, all the way (1)")
    add("--keep-brightness", action="store_true", help="change only the colours: every pixel stays as light as it is")
    add("--lut", metavar="FILE", help="also write the colour map, as a .cube file")
    return parser
