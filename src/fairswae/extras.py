"""Optional dependencies."""

from importlib import import_module
from types import ModuleType

from fairswae.errors import InputError


def import_extra(module: str, extra: str, subject: str = "this needs") -> ModuleType:
    """Import a module that an extra brings, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f'{subject} {module}, from the {extra} extra. Run pip install "fairswae[{extra}]", '
            f'or pip install ".[{extra}]" in a checkout'
        ) from error
