"""Time to quality: the shortest run of `mnist` whose validation scores pass the paper's best RL, F and W.

It needs FAIRSWAE_REFERENCE_DATA to name a folder with MNIST/raw. The learning rate falls to zero at the end of a
run, so each length is a run of its own.
"""

import time

import torch

from benchmarks.runs import mnist_settings, validation_scores

TARGETS = {"rl_paper": 2.812, "f_latent": 0.0176, "w_latent": 0.0727}
LENGTHS = (1000, 2000, 4000, 8000)


def run(device: torch.device) -> None:
    if not (data := mnist_settings()):
        return
    for steps in LENGTHS:
        start = time.perf_counter()
        scores = validation_scores("mnist", device, data | {"trainer.max_steps": steps})
        seconds = time.perf_counter() - start
        passed = all(scores[key] <= limit for key, limit in TARGETS.items())
        figures = "   ".join(f"{key} {scores[key]:.4g}" for key in TARGETS)
        print(f"    {steps:,} steps: {seconds:.0f} s with scoring   {figures}{'   passes' * passed}", flush=True)
        if passed:
            return
