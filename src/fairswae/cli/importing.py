"""A quicker start and exit for the commands that load Lightning."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def lasting_imports() -> Iterator[None]:
    """Keep the garbage collector away from the million objects that the first import of torch and Lightning makes.

    They live as long as the process, and searching them costs seconds. Objects made afterwards are collected as usual.
    """
    if "torch" in sys.modules or not gc.isenabled():  # another program's process, whose garbage is its own
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
