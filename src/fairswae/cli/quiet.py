"""Loading Lightning for a command: quickly, and without its adverts and the advice that does not apply here."""

import gc
import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

NOT_APPLICABLE = (
    r"You're resuming from a checkpoint that ended before the epoch ended",  # our batches resume exactly
    r"The number of training batches .* is smaller than the logging interval",  # steps are counted over epochs
    r"Total length of .* across ranks is zero",  # a run may have no validation split
    r".*isinstance\(treespec, LeafSpec\)",  # between Lightning and torch
    r"(?s).*(deprecated in v4|JsonargparseDeprecationWarning)",  # between Lightning and jsonargparse
    r"It is recommended to use `self.log",  # rank 0 alone has the exact scores
    r"You're using the WeightAveraging callback, but loading",  # the averaged weights are the ones loaded
    r"The `srun` command is available on your system",  # each run says which devices it uses
    r"Grad strides do not match bucket view strides",  # of 1 × 1 kernels, which are the same in either layout
)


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


def quiet_lightning() -> None:
    """Keep Lightning's warnings and errors, and drop its banners and tips."""
    for name in ("lightning", "lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    for message in NOT_APPLICABLE:
        warnings.filterwarnings("ignore", message)
