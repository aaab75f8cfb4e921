"""What the commands that use trained autoencoders share. Nothing here imports torch before it is needed."""

import argparse
from typing import TYPE_CHECKING

from fairswae.cli.arguments import add_allow, command_parser

if TYPE_CHECKING:
    from fairswae.autoencoder.module import FairSWAE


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
    from fairswae.autoencoder.loading import load
    from fairswae.evaluation.workers import choose_devices

    (device,) = choose_devices(1, getattr(options, "accelerator", "cpu"))
    return load(options.checkpoint, device=device, allow=options.allow)
