"""Exact pixel W₂² from 10,000 digits to 10,000 others and to their ten classes, against POT's dense simplex."""

import numpy as np
import ot
import torch
from torch import Tensor

from benchmarks.measure import compare, in_new_process, peak_megabytes, timed
from fairswae.data import Digits
from fairswae.evaluation.real.spaces import Distance, PixelSpace
from fairswae.metrics.shortlist import solve_transport

CPU = torch.device("cpu")


def make_images() -> tuple[Tensor, list[Tensor]]:
    """Two halves of the embedded digits, each digit at four offsets. The second half is split by class."""
    sets = Digits().read()[1].values()
    images = torch.cat([part.take(*[torch.arange(len(part))] * 2) for part in sets]) / 255
    labels = torch.cat([part.labels for part in sets])
    shifted = torch.stack([images.roll((y, x), (2, 3)).flatten(1) for y in (0, 1) for x in (0, 1)], 1)
    members = [shifted[labels == label] for label in range(10)]
    return torch.cat([rows[::2] for rows in members]).flatten(0, 1), [rows[1::2].flatten(0, 1) for rows in members]


def whole_score() -> str:
    generated, classes = make_images()
    found: list[Distance] = []
    space = PixelSpace(min(torch.get_num_threads(), 4))
    seconds = timed(lambda: found.extend(space.distances(generated, classes)), CPU, repeats=1, warmups=0)
    peak = peak_megabytes()
    # No plan costs less than this, whatever the potentials are.
    real, potentials = torch.cat(classes).double(), torch.from_numpy(found[0].real)
    nearest = [(torch.cdist(rows.double(), real).square() - potentials).amin(1) for rows in generated.split(500)]
    bound = float(torch.cat(nearest).mean() + potentials.mean())
    return (
        f"    ours {seconds}   peak memory {peak:.0f} MB\n"
        f"    {len(generated):,} × {len(real):,}: W₂² = {found[0].value:.9f}, and its lower bound is {bound:.9f}"
    )


def one_class() -> None:
    generated, classes = make_images()
    costs = ot.dist(generated.double().numpy(), classes[3].double().numpy())
    a, b = (np.full(size, 1 / size) for size in costs.shape)
    values = []
    baseline = timed(lambda: values.append(ot.emd2(a, b, costs, numItermax=2**62)), CPU, repeats=1, warmups=0)
    ours = timed(lambda: values.append(solve_transport(costs, a, b).cost), CPU, repeats=3, warmups=0)
    compare(f"One class, given its costs (values differ by {abs(values[1] / values[0] - 1):.0e})", baseline, ours)


def run(device: torch.device) -> None:
    one_class()
    print(f"All eleven distances of one checkpoint\n{in_new_process(whole_score)}")
