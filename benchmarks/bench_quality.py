"""Time to quality: the shortest run of `mnist` whose validation scores pass the paper's best RL, F and W.

It needs FAIRSWAE_REFERENCE_DATA to name a folder with MNIST/raw. The learning rate falls to zero at the end of a
run, so each length is a run of its own.
"""

import contextlib
import io
import os
import tempfile
import time

import torch

from fairswae.cli.quiet import quiet_lightning
from fairswae.training import run as run_command

TARGETS = {"rl_paper": 2.812, "f_latent": 0.0176, "w_latent": 0.0727}
LENGTHS = (1000, 2000, 4000, 8000)


def run(device: torch.device) -> None:
    if not (root := os.environ.get("FAIRSWAE_REFERENCE_DATA")):
        print("    Not run, since FAIRSWAE_REFERENCE_DATA is not set")
        return
    quiet_lightning()
    for steps in LENGTHS:
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
            settings = {"data.root": root, "data.download": False, "trainer.max_steps": steps}
            settings |= {"trainer.default_root_dir": folder, "trainer.accelerator": device.type}
            start = time.perf_counter()
            scores = run_command("fit", "mnist", settings, split="val").scores
            seconds = time.perf_counter() - start
        passed = all(scores[key] <= limit for key, limit in TARGETS.items())
        figures = "   ".join(f"{key} {scores[key]:.4g}" for key in TARGETS)
        print(f"    {steps:,} steps: {seconds:.0f} s with scoring   {figures}{'   passes' * passed}", flush=True)
        if passed:
            return
