"""`encode`: turn image files into codes."""

from pathlib import Path

from fairswae.cli.inference import add_accelerator, model_parser, open_model

DESCRIPTION = """\
Turn images into codes. Each is scaled and cropped to the model's size, as in training.
A .csv has a row for each image: path, z0, z1, ... A .npy holds an (N, h) array, and NAME.paths.csv its rows' paths."""
EXAMPLE = "fairswae encode checkpoints/quickstart/version_0 my_images --output codes.csv"


def main(command: str, arguments: list[str]) -> None:
    parser = model_parser(command, DESCRIPTION, EXAMPLE)
    parser.add_argument("images", nargs="+", metavar="FOLDER_OR_IMAGE", help="a folder is read with all below it")
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help="a .csv or a .npy file")
    add_accelerator(parser)
    options = parser.parse_intermixed_args(arguments)

    from fairswae.autoencoder import encode_files

    output = Path(options.output)
    count = len(encode_files(open_model(options), options.images, output))
    index = f" and {output.with_suffix('.paths.csv')}" * (output.suffix.lower() == ".npy")
    print(f"Wrote the codes of {count:,} image{'s' * (count > 1)} to {output}{index}")
