"""Barycenters of two clouds of growing size, beside POT's free-support solvers and its BSP matching.

One cloud is a ring, and the other is that ring bent by the gradient of a convex function, so the optimum is known.
Every result is scored by our plans, outside the time. `python -m benchmarks.bench_clouds 1000000` runs our solver
alone on the sizes given, and reports its memory too.
"""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import ot
import torch
from threadpoolctl import threadpool_limits

from benchmarks.measure import peak_megabytes
from fairswae import fair_barycenter
from fairswae.barycenters.measures import Array, Measure
from fairswae.barycenters.refinement import match

# Points in each cloud, and how far the ring is bent.
CASES = [(300, 1.0), (3_000, 1.0), (20_000, 1.0), (20_000, 0.1), (100_000, 1.0)]
# POT's free-support solvers hold the whole cost matrix.
MAX_DENSE = 3_000
WAVES = np.array([[1.5, 1, 0], [0, -1.2, 1.6], [1, 0, -1.7]])


def rings(count: int, bend: float) -> tuple[list[Array], float]:
    """Two clouds, and the W of their barycenter."""
    rng = np.random.default_rng(0)
    around, across = rng.uniform(0, 2 * np.pi, (2, count))
    radius = 1 + 0.35 * np.cos(across)
    x = np.c_[radius * np.cos(around), radius * np.sin(around), 0.35 * np.sin(across)]
    # No eigenvalue of WAVESᵀ WAVES / 10 reaches 1, so the map is the gradient of a convex function.
    y = x + bend * np.sin(x @ WAVES.T + [0, 1, 2]) @ WAVES / 10
    return [x, rng.permutation(y)], float(np.square(x - y).sum(1).mean() / 4)


def pot_simplex(clouds: list[Array]) -> Array:
    return ot.lp.free_support_barycenter(clouds, [ot.unif(len(y)) for y in clouds], clouds[0])


def pot_sinkhorn(clouds: list[Array]) -> Array:
    masses, solver = [ot.unif(len(y)) for y in clouds], ot.bregman.free_support_sinkhorn_barycenter
    return solver(clouds, masses, clouds[0], reg=0.02, numItermax=3, numInnerItermax=200)


def pot_bsp(clouds: list[Array]) -> Array:
    return (clouds[0] + clouds[1][ot.bsp.compute_bspot_bijection(*clouds)[1]]) / 2


def cpu_seconds(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return work(), time.process_time() - start


def ours(clouds: list[Array], optimum: float) -> None:
    result, seconds = cpu_seconds(partial(fair_barycenter, clouds))
    bound = f"lower bound {result.lower_bound / optimum:.5f}"
    print(f"    {'fair_barycenter':<15}{seconds:>8.3g} s   W {result.W / optimum:.5f}   {bound}", flush=True)


def run(device: torch.device) -> None:
    print("One run each, in CPU time, on the CPU whatever the device. Scores are divided by the optimum.")
    fair_barycenter(rings(10, 1)[0])
    for count, bend in CASES:
        clouds, optimum = rings(count, bend)
        print(f"{count:,} points, bent by {bend:g}")
        ours(clouds, optimum)
        for solver in [pot_simplex, pot_sinkhorn, pot_bsp] if count <= MAX_DENSE else [pot_bsp]:
            with warnings.catch_warnings(action="ignore", category=UserWarning):  # of its limits on iterations
                points, seconds = cpu_seconds(partial(solver, clouds))
            w = match(Measure(points), [Measure(y) for y in clouds]).distances.mean()
            print(f"    {solver.__name__:<15}{seconds:>8.3g} s   W {w / optimum:.5f}", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        for size in map(int, sys.argv[1:]):
            print(f"{size:,} points")
            ours(*rings(size, 1))
            print(f"    The process has held up to {peak_megabytes():.0f} MB")
