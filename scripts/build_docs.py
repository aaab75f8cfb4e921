"""Build the API reference from the docstrings and each command's --help: python scripts/build_docs.py FOLDER"""

import io
import sys
from contextlib import redirect_stdout, suppress
from importlib import import_module
from pathlib import Path

import pdoc

from fairswae import cli

PACKAGES = [
    *("objectives", "sliced", "autoencoder", "autoencoder.networks", "data", "data.clouds"),
    *("barycenters", "metrics", "evaluation", "training", "studies", "cli"),
]


def command_help(command: str) -> str:
    """What `fairswae COMMAND --help` prints, as a section of Markdown."""
    with redirect_stdout(io.StringIO()) as printed, suppress(SystemExit):
        cli.main([command, "--help"])
    return f"### {command}\n\n```text\n{printed.getvalue()}```"


if __name__ == "__main__":
    names = ["fairswae", *(f"fairswae.{name}" for name in PACKAGES)]
    cli.__doc__ = "\n\n".join(["The commands and their options.", *map(command_help, cli.COMMANDS)])
    vars(cli)["__all__"] = []
    for module in map(import_module, names):  # pdoc does not see an export that has not been loaded yet
        vars(module).update({name: getattr(module, name) for name in module.__all__})
    pdoc.render.configure(docformat="google", show_source=False)
    pdoc.pdoc(*names, output_directory=Path(sys.argv[1]))
