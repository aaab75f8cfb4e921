"""One of two ranks that fit the three modules, in the environment that torchrun would give it."""

import os

from fairswae.cli import main


def fit_all(rank, port, runs):
    os.environ.update(TORCHELASTIC_RUN_ID="test", MASTER_ADDR="127.0.0.1", MASTER_PORT=str(port), GROUP_RANK="0")
    os.environ.update(RANK=str(rank), LOCAL_RANK=str(rank), WORLD_SIZE="2", LOCAL_WORLD_SIZE="2")
    for flags in runs:
        assert main(["fit", *flags, "--trainer.devices=2", "--debug"]) == 0
