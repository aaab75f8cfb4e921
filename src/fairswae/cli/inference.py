"""The commands that use a trained autoencoder. Nothing here imports torch before it is needed."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from fairswae.cli.arguments import add_allow, command_parser, positive

if TYPE_CHECKING:
    from fairswae.autoencoder.module import FairSWAE
SAMPLE = """\
Generate images, as one grid or as a new folder of PNG files. Codes come from the model's sampler, or else its prior.
A model that can draw a given class takes the classes in turn, and its folder also gets a labels.csv."""
SAMPLE_EXAMPLE = """\
fairswae sample checkpoints/quickstart/version_0 --output samples.png
fairswae sample checkpoints/quickstart/version_0 --output generated --samples 1000
fairswae sample checkpoints/quickstart/version_0 --output walk.png --samples 10 --between one.png seven.png"""
RECONSTRUCT = """\
Encode and decode images, and write each to the left of its reconstruction: all in one picture, or a PNG file for each
in a new folder. A decoder that is given the label takes it from --label or else from the name of an image's folder.
Failing both, it takes the class that rebuilds the image best."""
RECONSTRUCT_EXAMPLE = "fairswae reconstruct checkpoints/quickstart/version_0 my_images --output pairs.png"
TRANSLATE = """\
Rewrite images as other classes, with a class-conditional decoder. A picture gets a row for each image and
a column for each class, after the image itself. A new folder gets a PNG file for each translation, and a labels.csv.

A model from the config translate_photos gives each photo back at its own size and shape. With one photo and --to, a
picture as --output is that translation alone. Other models scale and crop an image to the size that they trained on."""
TRANSLATE_EXAMPLE = """\
fairswae translate checkpoints/quickstart_conditional/version_0 my_images --output grid.png
fairswae translate checkpoints/quickstart_conditional/version_0 my_images --output sevens --to 7
fairswae translate checkpoints/translate_photos/version_0 tulip.jpg --output rose.jpg --to roses --strength 0.8"""
ENCODE = """\
Turn images into codes. Each is scaled and cropped to the model's size, as in training.
A .csv has a row for each image: path, z0, z1, ... A .npy holds an (N, h) array, and NAME.paths.csv its rows' paths.
A code that is a map is (h, H / 8, W / 8) in a .npy, and flattened in that order in a .csv.

A model of a table takes tables with the same columns, and needs no group. Each row keeps its id or gets a number."""
ENCODE_EXAMPLE = """\
fairswae encode checkpoints/quickstart/version_0 my_images --output codes.csv
fairswae encode checkpoints/table/version_0 new_rows.csv --output codes.csv"""
EXPORT = """\
Write a model as files that need no fairswae, with a card.json of its classes, its training and its scores.
Batches have any size, and images are float32 (N, C, H, W) in [0, 1].

torch  generator.pt2 (labels to new images), for torch.export.load
onnx   generator.onnx, encoder.onnx (images to codes) and decoder.onnx (codes to images). This needs the onnx extra.
       A table's rows are float32 (N, C), as the encoder's metadata describes, and it has no generator.

A model from the config translate_photos has a translator (images and labels to images) in place of the generator.
All its files take any height and width."""
EXPORT_EXAMPLE = """\
fairswae export checkpoints/quickstart/version_0 --output onnx
fairswae export checkpoints/quickstart_conditional/version_0 --format torch --output handover"""


def model_parser(command: str, description: str, example: str) -> argparse.ArgumentParser:
    """A parser for a command whose first argument is one checkpoint."""
    parser = command_parser(command, description, example)
    parser.add_argument("checkpoint", metavar="CKPT", help="a checkpoint, URL or run folder")
    add_allow(parser)
    return parser


def add_accelerator(parser: argparse.ArgumentParser) -> None:
    """The flag that keeps a command off the GPUs."""
    parser.add_argument(
        "--accelerator", choices=["auto", "cpu"], default="auto", help="auto uses a GPU if there is one"
    )


def open_model(options: argparse.Namespace) -> "FairSWAE":
    """The model that the parsed arguments name, on the device that they ask for."""
    from fairswae.autoencoder.inference.loading import load
    from fairswae.evaluation.real.workers import choose_devices

    (device,) = choose_devices(1, getattr(options, "accelerator", "cpu"))
    return load(options.checkpoint, device=device, allow=options.allow)


def sample(command: str, arguments: list[str]) -> None:
    parser = model_parser(command, SAMPLE, SAMPLE_EXAMPLE)
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="FILE_OR_DIR", help="a picture such as grid.png, or a new folder")
    add("-n", "--samples", type=positive, default=100, metavar="N", help="the number of images (100)")
    add("--columns", type=positive, metavar="N", help="of the grid (as many as make it square)")
    add("--label", metavar="CLASS", help="draw only this class. It needs a sampler, or a decoder given the label")
    add("--between", nargs=2, metavar="IMAGE", help="walk in even steps from one image's code to another's")
    add("--seed", type=int, default=0, metavar="N", help="the same seed gives the same images (0)")
    add_accelerator(parser)
    options = parser.parse_args(arguments)

    from fairswae.autoencoder import write_samples

    count, output = options.samples, options.output
    choices = {name: getattr(options, name) for name in ("columns", "label", "seed", "between")}
    write_samples(open_model(options), output, count, **choices)
    print(f"Wrote {count:,} image{'s' * (count > 1)} to {output}")


def reconstruct(command: str, arguments: list[str]) -> None:
    parser = model_parser(command, RECONSTRUCT, RECONSTRUCT_EXAMPLE)
    add = parser.add_argument
    add("images", nargs="+", metavar="FOLDER_OR_IMAGE", help="a folder is read with all below it")
    add("-o", "--output", required=True, metavar="FILE_OR_DIR", help="a picture such as pairs.png, or a new folder")
    add("--label", metavar="CLASS", help="the images' class, for a decoder that is given the label")
    add_accelerator(parser)
    options = parser.parse_intermixed_args(arguments)

    from fairswae.autoencoder import write_reconstructions

    count = write_reconstructions(open_model(options), options.images, options.output, label=options.label)
    print(f"Wrote {count:,} image{'s' * (count > 1)}, each beside its reconstruction, to {options.output}")


def translate(command: str, arguments: list[str]) -> None:
    parser = model_parser(command, TRANSLATE, TRANSLATE_EXAMPLE)
    add = parser.add_argument
    add("images", nargs="+", metavar="FOLDER_OR_IMAGE", help="a folder is read with all below it")
    add("-o", "--output", required=True, metavar="FILE_OR_DIR", help="a picture such as grid.png, or a new folder")
    add("--to", metavar="CLASS", help="the one class to translate to, by name or index (every class)")
    add("--strength", type=float, default=1.0, metavar="S", help="from 0, the image itself, to 1, its translation (1)")
    add_accelerator(parser)
    options = parser.parse_intermixed_args(arguments)

    from fairswae.autoencoder import write_translations

    model = open_model(options)
    count = write_translations(model, options.images, options.output, to=options.to, strength=options.strength)
    classes = "every class" if options.to is None else f"class {options.to}"
    print(f"Wrote {count:,} image{'s' * (count > 1)}, as {classes}, to {options.output}")


def encode(command: str, arguments: list[str]) -> None:
    parser = model_parser(command, ENCODE, ENCODE_EXAMPLE)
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

    from fairswae.autoencoder.inference.code_files import encode_files

    model, output = open_model(options), Path(options.output)
    reading = {name: getattr(options, name) for name in ("id_column", "encoding", "decimal")}
    count = len(encode_files(model, options.images, output, **reading))
    index = f" and {output.with_suffix(model.domain.index_suffix)}" * (output.suffix.lower() == ".npy")
    print(f"Wrote the codes of {count:,} {model.domain.noun[: -1 if count == 1 else None]} to {output}{index}")


def export(command: str, arguments: list[str]) -> None:
    parser = model_parser(command, EXPORT, EXPORT_EXAMPLE)
    parser.add_argument("-o", "--output", required=True, metavar="DIR", help="the folder for the files")
    parser.add_argument("--format", choices=["onnx", "torch"], default="onnx", type=str.lower, help="(onnx)")
    options = parser.parse_args(arguments)

    from fairswae.autoencoder.inference.export import CARD, export_onnx, export_torch

    paths = (export_onnx if options.format == "onnx" else export_torch)(open_model(options), options.output)
    others = ("generator.onnx", "translator.onnx", CARD) if options.format == "onnx" else ()
    beside = [paths[0].with_name(name) for name in others]
    for path in filter(Path.exists, paths + beside):
        print(f"Wrote {path}")
