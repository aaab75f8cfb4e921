"""The error that the command line prints as a message instead of a traceback, and its warnings."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from importlib import import_module
from io import StringIO
from types import ModuleType


class InputError(ValueError):
    """A file, a setting or an argument cannot be used. The message says why, and what to do."""


def require(condition: object, message: str) -> None:
    """Raise `InputError(message)` unless the condition holds."""
    if not condition:
        raise InputError(message)


def warn(message: str) -> None:
    """Tell the user of something that does not stop the work."""
    warnings.warn(message, stacklevel=2)


def note(message: str) -> None:
    """Say in one line what was guessed. Of several processes, only the first does."""
    rank = next((os.environ[name] for name in ("RANK", "LOCAL_RANK", "SLURM_PROCID") if name in os.environ), "0")
    if rank == "0":
        print("note:", "".join(char if char.isprintable() else "?" for char in message), file=sys.stderr)


@contextmanager
def quietly() -> Iterator[None]:
    """Without warnings and notes, for a first look at what will be read again."""
    with warnings.catch_warnings(action="ignore"), redirect_stderr(StringIO()):
        yield


def import_extra(module: str, extra: str, subject: str = "this needs") -> ModuleType:
    """Import a module that an extra brings, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f'{subject} {module}, from the {extra} extra. Run pip install "fairswae[{extra}]", '
            f'or pip install ".[{extra}]" in a checkout'
        ) from error
