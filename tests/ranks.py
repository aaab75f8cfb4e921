"""Two real processes over gloo, in the environment that torchrun would give them."""

import os
import sys
import time

import torch
from helpers import free_port

from fairswae.cli import main


def on_two_ranks(work, *arguments):
    """Call `work` in each process. They are forked where that is safe, which spares each the import of Lightning."""
    method = "fork" if sys.platform == "linux" and not torch.accelerator.is_available() else "spawn"
    given, deadline = (free_port(), work, arguments), time.monotonic() + 300
    ranks = torch.multiprocessing.start_processes(_as_rank, given, 2, join=False, start_method=method)
    try:
        while not ranks.join(1):
            assert time.monotonic() < deadline, "the ranks hang"
    finally:
        for process in ranks.processes:
            process.kill()


def _as_rank(rank, port, work, arguments):
    os.environ.update(TORCHELASTIC_RUN_ID="test", MASTER_ADDR="127.0.0.1", MASTER_PORT=str(port), GROUP_RANK="0")
    os.environ.update(RANK=str(rank), LOCAL_RANK=str(rank), WORLD_SIZE="2", LOCAL_WORLD_SIZE="2")
    work(*arguments)


def fit_each(runs, status=0):
    for flags in runs:
        try:
            ended = main(["fit", *flags, "--trainer.devices=2", "--debug"])
        except SystemExit as stop:
            ended = stop.code
        assert ended == status
