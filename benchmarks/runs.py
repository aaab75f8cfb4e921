"""Whole runs of `fit`, for the benchmarks that time them."""

import contextlib
import io
import os
import tempfile
from typing import Any

import torch

from fairswae.cli.quiet import quiet_lightning
from fairswae.training import run


def mnist_settings() -> dict[str, Any] | None:
    """What leads a config to MNIST/raw in the folder that FAIRSWAE_REFERENCE_DATA names."""
    if root := os.environ.get("FAIRSWAE_REFERENCE_DATA"):
        return {"data.root": root, "data.download": False}
    print("    mnist is not run, since FAIRSWAE_REFERENCE_DATA is not set")
    return None


def validation_scores(config: str, device: torch.device, settings: dict[str, Any]) -> dict[str, Any]:
    """Train in a temporary folder, and print nothing."""
    quiet_lightning()
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        place = {"trainer.default_root_dir": folder, "trainer.accelerator": device.type}
        return run("fit", config, settings | place, split="val").scores
