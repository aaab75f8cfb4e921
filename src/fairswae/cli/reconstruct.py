"""`reconstruct`: show images beside their reconstructions."""

from fairswae.cli.inference import add_accelerator, model_parser, open_model

DESCRIPTION = """\
Encode and decode images, and write each to the left of its reconstruction: all in one picture, or a PNG file for each
in a new folder. A decoder that is given the label takes it from --label or else from the name of an image's folder.
Failing both, it takes the class that rebuilds the image best."""
EXAMPLE = "fairswae reconstruct checkpoints/quickstart/version_0 my_images --output pairs.png"


def main(command: str, arguments: list[str]) -> None:
    parser = model_parser(command, DESCRIPTION, EXAMPLE)
    add = parser.add_argument
    add("images", nargs="+", metavar="FOLDER_OR_IMAGE", help="a folder is read with all below it")
    add("-o", "--output", required=True, metavar="FILE_OR_DIR", help="a picture such as pairs.png, or a new folder")
    add("--label", metavar="CLASS", help="the images' class, for a decoder that is given the label")
    add_accelerator(parser)
    options = parser.parse_intermixed_args(arguments)

    from fairswae.autoencoder import write_reconstructions

    count = write_reconstructions(open_model(options), options.images, options.output, label=options.label)
    print(f"Wrote {count:,} image{'s' * (count > 1)}, each beside its reconstruction, to {options.output}")
