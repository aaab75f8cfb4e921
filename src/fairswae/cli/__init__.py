"""The command line. It imports a command's module, and so torch, only to run it."""

import argparse
import difflib
import os
import sys
import warnings
from collections.abc import Sequence
from pkgutil import resolve_name
from typing import Any

from fairswae import __version__
from fairswae._support.console import tolerate_encodings
from fairswae._support.errors import InputError

# Each command is a function of (command, arguments) in a module here, which imports heavy things inside it.
COMMANDS = {
    "fit": ("training:main", "train a model from a config, then score it"),
    "validate": ("training:main", "print a checkpoint's quick validation estimates"),
    "test": ("training:main", "write a checkpoint's exact scores to metrics.json"),
    "predict": ("training:main", "write the codes of a checkpoint's test or validation split"),
    "evaluate": ("evaluate:main", "audit generated images or checkpoints by class, in a report"),
    "study": ("study:main", "train a grid of methods and seeds, then evaluate it"),
    "sample": ("inference:sample", "generate images"),
    "reconstruct": ("inference:reconstruct", "show images beside their reconstructions"),
    "translate": ("inference:translate", "rewrite images as other classes"),
    "encode": ("inference:encode", "turn images, or the rows of a table, into codes"),
    "export": ("inference:export", "write the encoder and decoder as ONNX"),
    "average": ("barycenters:average", "average point clouds fairly"),
    "harmonize": ("barycenters:harmonize", "recolour a photo to be equally near to several others"),
}
EXAMPLE = """\
example:
  fairswae fit --config quickstart

`fairswae COMMAND --help` explains a command. `python -m train` is the same program."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    debug = "--debug" in arguments
    arguments = [argument for argument in arguments if argument != "--debug"]
    tolerate_encodings()
    if arguments and arguments[0] not in COMMANDS and (close := difflib.get_close_matches(arguments[0], COMMANDS, 1)):
        _parser().error(f"there is no command {arguments[0]}. Did you mean {close[0]}?")
    command = _parser().parse_args(arguments[:1]).command
    if "" not in sys.path:
        sys.path.append("")  # users' own classes are found in the working folder, as under `python -m`
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return resolve_name(f"fairswae.cli.{COMMANDS[command][0]}")(command, arguments[1:]) or 0
    except KeyboardInterrupt:
        print("\nInterrupted.", file=sys.stderr)
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        if debug:
            raise
        print(f"error: {_explain(error)}", file=sys.stderr)
        return 1


def _parser() -> argparse.ArgumentParser:
    listing = "\n".join(f"  {name:<13}{summary}" for name, (_, summary) in COMMANDS.items())
    parser = argparse.ArgumentParser(
        prog="fairswae",
        usage="fairswae COMMAND [options]",
        description=f"Class-fair autoencoders and fair barycenters.\n\ncommands:\n{listing}",
        epilog=EXAMPLE,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("command", choices=COMMANDS, metavar="COMMAND", help=argparse.SUPPRESS)
    parser.add_argument("--version", action="version", version=f"fairswae {__version__}")
    parser.add_argument("--debug", action="store_true", help="show the traceback of an error")
    return parser


def _explain(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return f"{type(error).__name__}: {str(error).strip()[:800]}\n(--debug shows where this came from)"


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)
