"""The error that the command line prints as a message instead of a traceback."""


class InputError(ValueError):
    """A file, a setting or an argument cannot be used. The message says why, and what to do."""


def require(condition: object, message: str) -> None:
    """Raise `InputError(message)` unless the condition holds."""
    if not condition:
        raise InputError(message)
