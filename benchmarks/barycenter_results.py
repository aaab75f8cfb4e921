"""Gaussians, cars, planes and colour: every objective at the paper's settings, beside `fair_barycenter`.

Prints Markdown tables. Each finished case is kept in the output folder, and is not run again.
"""

import argparse
import json
import statistics
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from fairswae import fair_barycenter
from fairswae._support.files import write_json
from fairswae._support.progress import progress
from fairswae._support.seeding import seeded
from fairswae.barycenters.tasks.base import BarycenterTask
from fairswae.config.class_names import expand
from fairswae.config.packaged import read_config
from fairswae.config.specs import build
from fairswae.objectives import ESMFSWB, MFSWB, SMFSWB, USMFSWB, USWB
from fairswae.sliced.sorting import sort_rows
from fairswae.sliced.transport import uniform_costs

OBJECTIVES = {
    "USWB": USWB(),
    "MFSWB, λ = 0.1": MFSWB(0.1),
    "MFSWB, λ = 1": MFSWB(1.0),
    "MFSWB, λ = 10": MFSWB(10.0),
    "s-MFSWB": SMFSWB(),
    "us-MFSWB": USMFSWB(),
    "es-MFSWB": ESMFSWB(),
}
# For each case: its config, the factor on F and W, and its files below the data folder.
CASES: dict[str, tuple[str, float, dict[str, Any]]] = {
    "gaussians": ("gaussian", 1, {}),
    "cars": ("pointcloud", 1e4, {"marginals": ["shapes/car_a.npy", "shapes/car_b.npy"]}),
    "planes": ("pointcloud", 1e4, {"marginals": ["shapes/plane_a.npy", "shapes/plane_b.npy"]}),
    "colour": ("color", 1, {"source": "photos/tower.jpg", "targets": ["photos/boat.bmp", "photos/sunset.jpg"]}),
}
ROWS = ["Iteration 0", *OBJECTIVES]
# The paper's tables, by ROWS. It gives the other two cases only inside pictures.
PUBLISHED = {
    "cars": {
        "F": [252.24, 1.55, 1.32, 1.03, 4.13, 1.15, 0.87, 0.84],
        "W": [3746.05, 39.81, 39.73, 39.45, 42.56, 39.58, 39.26, 39.18],
    },
    "planes": {
        "F": [746.67, 11.08, 6.95, 4.66, 20.55, 2.54, 1.35, 1.36],
        "W": [4814.71, 108.52, 107.83, 108.10, 123.65, 107.57, 108.20, 108.28],
    },
}


@cache
def prepared(case: str, data: Path) -> tuple[BarycenterTask, int]:
    """The module of a case as its paper config describes it, and its number of steps."""
    name, _, files = CASES[case]
    config = expand(read_config(f"paper/{name}"))
    for key, paths in files.items():
        located = str(data / paths) if isinstance(paths, str) else [str(data / path) for path in paths]
        config["model"]["init_args"][key] = located
    task = build(config["model"], BarycenterTask)
    task.build()
    return task, config["trainer"]["max_steps"]


def side_by_side(task: BarycenterTask, steps: int, seed: int) -> Tensor:
    """The module's steps under all OBJECTIVES at once, which then share the sorted marginals. Returns (7, n, d)."""
    x = torch.tensor(task.given.start).to(task.barycenter).repeat(len(OBJECTIVES), 1, 1).requires_grad_()
    marginals = task.clouds.unflatten(0, (len(task.names), -1)).mT.contiguous()
    optimizer, factor = task.optimizer([x]), x.shape[1] if task.sum_over_points else 1
    for step in progress(range(steps), "Steps", leave=False):
        with seeded(seed, "slices", step):
            directions = task.directions(x.shape[2], dtype=x.dtype)
        costs = uniform_costs(sort_rows(directions @ x.mT)[:, None], sort_rows(directions @ marginals), task.p)
        x.grad = None
        (factor * sum(objective(own) for objective, own in zip(OBJECTIVES.values(), costs, strict=True))).backward()
        optimizer.step()
        if task.limits:
            x.data.clamp_(*task.limits)
    return x.detach()


def scored(task: BarycenterTask, points: Tensor) -> dict[str, Any]:
    task.barycenter.data.copy_(points)
    found, scores = task.measure()
    return scores | {"centre": found.mean(0).tolist()}


def trained(case: str, data: Path, seed: int) -> dict[str, Any]:
    task, steps = prepared(case, data)
    clouds = [torch.tensor(task.given.start), *side_by_side(task, steps, seed)]
    return {row: scored(task, points) for row, points in zip(ROWS, clouds, strict=True)}


def solved(case: str, data: Path) -> dict[str, Any]:
    result = fair_barycenter(prepared(case, data)[0].given.marginals)
    return {"F": result.F, "W": result.W, "lower_bound": result.lower_bound}


def kept(path: Path, compute: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    if not path.exists():
        write_json(path, compute())
    return json.loads(path.read_text(encoding="utf-8"))


def table(case: str, data: Path, output: Path, seeds: list[int]) -> str:
    factor, published = CASES[case][1], PUBLISHED.get(case, {})
    header = ["Method", "F", "W", *(f"Paper's {name}" for name in published)]

    def cell(runs: list[dict[str, Any]], name: str) -> str:
        values = [run[name] * factor for run in runs]
        return f"{statistics.mean(values):.2f}" + (f" ± {statistics.stdev(values):.2f}" if runs[1:] else "")

    lines = [header, ["---", *["---:"] * (len(header) - 1)]]
    results = [kept(output / f"{case}_seed{seed}.json", partial(trained, case, data, seed)) for seed in seeds]
    for number, row in enumerate(ROWS):
        runs = [result[row] for result in results]
        lines.append([row, cell(runs, "F"), cell(runs, "W"), *(f"{old[number]:.2f}" for old in published.values())])
    best, blank = [kept(output / f"{case}_default.json", partial(solved, case, data))], [""] * len(published)
    lines.append(["`fair_barycenter`", cell(best, "F"), cell(best, "W"), *blank])
    lines.append(["Lower bound", "", cell(best, "lower_bound"), *blank])
    title = f"## {case.capitalize()}" + (", × 10⁴" if factor == 1e4 else "")
    return "\n".join([title, "", *(f"| {' | '.join(line)} |" for line in lines), ""])


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.barycenter_results", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with the paper's shapes/ and photos/")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument("--output", type=Path, default=Path("checkpoints/barycenter_results"))
    options = parser.parse_args()
    for case in options.cases:
        print(table(case, options.data, options.output, options.seeds), flush=True)


if __name__ == "__main__":
    main()
