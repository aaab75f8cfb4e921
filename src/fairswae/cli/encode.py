"""`encode`: turn image files, or the rows of a table, into codes."""

from pathlib import Path

from fairswae.cli.inference import add_accelerator, model_parser, open_model

DESCRIPTION = """\
Turn images into codes. Each is scaled and cropped to the model's size, as in training.
A .csv has a row for each image: path, z0, z1, ... A .npy holds an (N, h) array, and NAME.paths.csv its rows' paths.

A model of a table takes tables with the same columns, and needs no group. Each row keeps its id or gets a number."""
EXAMPLE = """\
fairswae encode checkpoints/quickstart/version_0 my_images --output codes.csv
fairswae encode checkpoints/table/version_0 new_rows.csv --output codes.csv"""


def main(command: str, arguments: list[str]) -> None:
    parser = model_parser(command, DESCRIPTION, EXAMPLE)
    add = parser.add_argument
    add(
        "images",
        nargs="+",
        metavar="FOLDER_OR_FILE",
        help="images or tables; a folder is read with all images below it",
    )
    add("-o", "--output", required=True, metavar="FILE", help="a .csv or a .npy file")
    add("--id-column", "--id_column", metavar="NAME", help="the table's column to copy, if not the one from training")
    add("--encoding", "--data.encoding", metavar="NAME", help="of the table, such as cp1251")
    add("--decimal", "--data.decimal", metavar="MARK", help="the table's decimal mark, if it leaves that open")
    add_accelerator(parser)
    options = parser.parse_intermixed_args(arguments)

    from fairswae.autoencoder.encoding import encode_files, index_path

    model, output = open_model(options), Path(options.output)
    reading = {name: getattr(options, name) for name in ("id_column", "encoding", "decimal")}
    count = len(encode_files(model, options.images, output, **reading))
    index = f" and {index_path(model, output)}" * (output.suffix.lower() == ".npy")
    print(f"Wrote the codes of {count:,} {model.domain.noun[: -1 if count == 1 else None]} to {output}{index}")
