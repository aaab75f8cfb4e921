"""What the commands' argument parsers share. Nothing here imports torch."""

import argparse


def command_parser(command: str, description: str, example: str, usage: str | None = None) -> argparse.ArgumentParser:
    """A parser whose help ends with an example."""
    parser = argparse.ArgumentParser(
        prog=f"fairswae {command}",
        usage=usage,
        description=description,
        epilog="example:\n" + "\n".join(f"  {line}" for line in example.splitlines()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--debug", action="store_true", help="show the traceback of an error")
    return parser


def add_allow(parser: argparse.ArgumentParser) -> None:
    """The flag of every command that opens a checkpoint."""
    parser.add_argument(
        "--allow",
        action="append",
        default=[],
        metavar="MODULE",
        help="let the checkpoint import its classes from this module of yours",
    )


def positive(text: str) -> int:
    """An argument type: a whole number above zero."""
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above zero")
    return int(text)
