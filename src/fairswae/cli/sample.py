"""`sample`: generate images, as one grid or as a folder of files."""

from fairswae.cli.arguments import positive
from fairswae.cli.inference import add_accelerator, model_parser, open_model

DESCRIPTION = """\
Generate images, as one grid or as a new folder of PNG files. Codes come from the model's sampler, or else its prior.
A model that can draw a given class takes the classes in turn, and its folder also gets a labels.csv."""
EXAMPLE = """\
fairswae sample checkpoints/quickstart/version_0 --output samples.png
fairswae sample checkpoints/quickstart/version_0 --output generated --samples 1000
fairswae sample checkpoints/quickstart/version_0 --output walk.png --samples 10 --between one.png seven.png"""


def main(command: str, arguments: list[str]) -> None:
    parser = model_parser(command, DESCRIPTION, EXAMPLE)
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="FILE_OR_DIR", help="a picture such as grid.png, or a new folder")
    add("-n", "--samples", type=positive, default=100, metavar="N", help="the number of images (100)")
    add("--columns", type=positive, metavar="N", help="of the grid (as many as make it square)")
    add(
        "--label",
        metavar="CLASS",
        help="draw only this class. It needs a sampler, or a decoder given the label",
    )
    add("--between", nargs=2, metavar="IMAGE", help="walk in even steps from one image's code to another's")
    add("--seed", type=int, default=0, metavar="N", help="the same seed gives the same images (0)")
    add_accelerator(parser)
    options = parser.parse_args(arguments)

    from fairswae.autoencoder import write_samples

    count, output = options.samples, options.output
    choices = {name: getattr(options, name) for name in ("columns", "label", "seed", "between")}
    write_samples(open_model(options), output, count, **choices)
    print(f"Wrote {count:,} image{'s' * (count > 1)} to {output}")
