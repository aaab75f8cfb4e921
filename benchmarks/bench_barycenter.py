"""Averaging two point clouds, against the paper's 10,000 plain steps over POT.

The clouds are the paper's cars if FAIRSWAE_REFERENCE_DATA names a folder with shapes/car_{a,b}.npy.
"""

import os
from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from benchmarks.baselines import pot_costs
from benchmarks.measure import Timing, compare, timed
from fairswae import fair_barycenter
from fairswae.barycenters.descent import descend
from fairswae.barycenters.measures import Measure, as_marginals
from fairswae.barycenters.refinement import match
from fairswae.objectives import ESMFSWB, USMFSWB
from fairswae.sliced import RandomDirections

PAPER_STEPS, TIMED_STEPS = 10_000, 50
PAPER_W = 39.18e-4


def sphere(count: int) -> Tensor:
    """The paper's start."""
    points = torch.randn(count, 3, generator=torch.Generator().manual_seed(1))
    return points / points.norm(dim=1, keepdim=True)


def box_and_ball(count: int) -> list[Tensor]:
    return [torch.rand(count, 3) - 0.5, 0.4 * sphere(count)]


def plain_seconds(clouds: list[Tensor], device: torch.device) -> Timing:
    """All steps cost the same, so a few are timed and scaled."""
    x = sphere(len(clouds[0])).to(device).requires_grad_()
    optimizer, directions = torch.optim.SGD([x], 0.01), RandomDirections(10)

    def steps() -> None:
        for _ in range(TIMED_STEPS):
            optimizer.zero_grad()
            (len(x) * ESMFSWB()(pot_costs(x, clouds, directions(3, device=device)))).backward()
            optimizer.step()

    return Timing(*(seconds * PAPER_STEPS / TIMED_STEPS for seconds in timed(steps, device, repeats=3)))


def to_the_papers_w(cars: list[Tensor], baseline: Timing, device: torch.device) -> None:
    marginals, start = as_marginals(cars), Measure(sphere(2048).double().numpy())

    def solve(steps: int) -> Measure:
        torch.manual_seed(0)
        return descend(start, marginals, USMFSWB(), steps=steps, device=device)

    for steps in (75, 150, 300):
        w = match(solve(steps), marginals).distances.mean()
        if w <= PAPER_W:
            case = f"To the paper's final W from its sphere: {steps} sliced steps reach {w * 1e4:.2f} (a better method)"
            compare(case, baseline, timed(partial(solve, steps), device, warmups=0))
            return
    print(f"The sliced solver stopped at W = {w * 1e4:.2f}, short of the paper's {PAPER_W * 1e4:.2f}")


def run(device: torch.device) -> None:
    data = os.environ.get("FAIRSWAE_REFERENCE_DATA")
    clouds = [torch.tensor(np.load(Path(data, f"shapes/car_{n}.npy"))) for n in "ab"] if data else box_and_ball(2048)
    clouds = [cloud.to(device) for cloud in clouds]
    print("The paper's cars" if data else "A box and a ball, since FAIRSWAE_REFERENCE_DATA is not set", end=". ")
    print(f"W is × 10⁴. The baseline is {TIMED_STEPS} steps scaled to {PAPER_STEPS:,}.")
    baseline = plain_seconds(clouds, device)
    if data:
        to_the_papers_w(clouds, baseline, device)
    results = []
    timing = timed(lambda: results.append(fair_barycenter(clouds)), device, repeats=3, warmups=0)
    compare(f"fair_barycenter with its exact scores: W = {results[0].W * 1e4:.2f} (a better method)", baseline, timing)
