"""The error that the command line prints as a message instead of a traceback, and its warnings."""

import warnings


class InputError(ValueError):
    """A file, a setting or an argument cannot be used. The message says why, and what to do."""


def require(condition: object, message: str) -> None:
    """Raise `InputError(message)` unless the condition holds."""
    if not condition:
        raise InputError(message)


def warn(message: str) -> None:
    """Tell the user of something that does not stop the work."""
    warnings.warn(message, stacklevel=2)
