"""`translate`: rewrite images as other classes."""

from fairswae.cli.inference import add_accelerator, model_parser, open_model

DESCRIPTION = """\
Rewrite images as other classes, with a model whose decoder is told the class. A picture gets a row for each image and
a column for each class, after the image itself. A new folder gets a PNG file for each translation, and a labels.csv."""
EXAMPLE = """\
fairswae translate checkpoints/quickstart_conditional/version_0 my_images --output grid.png
fairswae translate checkpoints/quickstart_conditional/version_0 my_images --output sevens --to 7"""


def main(command: str, arguments: list[str]) -> None:
    parser = model_parser(command, DESCRIPTION, EXAMPLE)
    add = parser.add_argument
    add("images", nargs="+", metavar="FOLDER_OR_IMAGE", help="a folder is read with all below it")
    add("-o", "--output", required=True, metavar="FILE_OR_DIR", help="a picture such as grid.png, or a new folder")
    add("--to", metavar="CLASS", help="the one class to translate to, by name or index (every class)")
    add_accelerator(parser)
    options = parser.parse_intermixed_args(arguments)

    from fairswae.autoencoder import write_translations

    count = write_translations(open_model(options), options.images, options.output, to=options.to)
    classes = "every class" if options.to is None else f"class {options.to}"
    print(f"Wrote {count:,} image{'s' * (count > 1)}, as {classes}, to {options.output}")
