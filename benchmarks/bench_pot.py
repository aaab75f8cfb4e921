"""`sliced_wasserstein` beside POT's own, on the same torch tensors and directions, forward and backward."""

from functools import partial

import ot
import torch
from torch import Tensor

from benchmarks.measure import compare, timed
from fairswae import sliced_wasserstein
from fairswae.sliced import RandomDirections

# Points in the two clouds, their dimension, and the directions.
CASES = [(100, 100, 2, 50), (1000, 1000, 2, 1000), (1000, 700, 128, 1000), (100_000, 100_000, 3, 50)]


def step(x: Tensor, y: Tensor, directions: Tensor, ours: bool) -> tuple[Tensor, Tensor]:
    if ours:
        distance = sliced_wasserstein(x, y, directions)
    else:
        distance = ot.sliced_wasserstein_distance(x, y, projections=directions.T)
    return distance.detach(), torch.autograd.grad(distance, x)[0]


def run(device: torch.device) -> None:
    for n, m, dim, count in CASES:
        x, y = torch.randn(n, dim, device=device, requires_grad=True), torch.rand(m, dim, device=device)
        directions = RandomDirections(count)(dim, device=device)
        theirs, ours = (partial(step, x, y, directions, own) for own in (False, True))
        value, slope = (float((a - b).norm() / b.norm()) for a, b in zip(ours(), theirs(), strict=True))
        compare(
            f"{n:,} and {m:,} points in {dim}-D, {count:,} directions "
            f"(values differ by {value:.0e}, gradients by {slope:.0e})",
            timed(theirs, device, repeats=3 if n > 100 else 50, warmups=0),
            timed(ours, device, repeats=10 if n > 100 else 50, warmups=0),
        )
