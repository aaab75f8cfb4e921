"""Time and extra memory of the regularizer, forward and backward, at ten times each size."""

import torch

from benchmarks.measure import Timing, in_new_process, peak_megabytes, timed
from fairswae.objectives import ESMFSWB
from fairswae.sliced import RadialBall, SpreadDirections

BASE = {"batch": 1000, "classes": 10, "directions": 1000, "dim": 2}


def measure(sizes: dict[str, int], device: torch.device) -> tuple[Timing, float]:
    prior = RadialBall(sizes["dim"]).to(device)
    codes = prior.sample(sizes["batch"]).requires_grad_()

    def step(count: int) -> None:
        directions = SpreadDirections(count)(prior.dim, device=device)
        ESMFSWB()(prior.costs(codes.chunk(sizes["classes"]), directions)).backward()

    step(2)
    before = peak_megabytes(device)
    return timed(lambda: step(sizes["directions"]), device, repeats=10), peak_megabytes(device) - before


def run(device: torch.device) -> None:
    for name, sizes in [("base", BASE), *((f"10× {key}", BASE | {key: 10 * BASE[key]}) for key in BASE)]:
        timing, megabytes = in_new_process(measure, sizes, device)
        print(f"    {name:<16}{timing!s:<26}{megabytes:>5.0f} MB   {sizes}", flush=True)
