"""`harmonize` on a 24-megapixel photo and `average` on million-point clouds, from start to exit."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import torch
from PIL import Image

from fairswae.data.clouds import write_cloud

POINTS = 1_000_000
# The command, and then its own peak memory.
PROGRAM = """
import sys, time
from fairswae.cli import main
from benchmarks.measure import peak_megabytes
status = main(sys.argv[1:])
print(f"{time.process_time():.1f} s of CPU   {peak_megabytes():,.0f} MB")
sys.exit(status)
"""


def make_photo(path: Path, size: tuple[int, int], dark: list[int], light: list[int], seed: int) -> Path:
    """Clouds of colour under a sensor's noise, which makes the file as slow to compress as a real photo."""
    rng = np.random.default_rng(seed)
    coarse = dark + rng.random((20, 30, 1)) * np.subtract(light, dark) + rng.normal(0, 15, (20, 30, 3))
    smooth = np.asarray(Image.fromarray(coarse.clip(0, 255).astype(np.uint8)).resize(size, Image.Resampling.BICUBIC))
    Image.fromarray(smooth.clip(0, 247) + rng.integers(0, 9, smooth.shape, np.uint8)).save(path, quality=92)
    return path


def measure(case: str, *arguments: str | Path) -> None:
    start = time.perf_counter()
    command = [sys.executable, "-c", PROGRAM, *map(str, arguments)]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], stdout=subprocess.PIPE, text=True, check=True)
    lines = done.stdout.splitlines()
    scores = [f"{line.strip()[0]} {line.split()[-1]}" for line in lines if line.strip().startswith(("F,", "W,"))]
    print(f"{case}\n    {time.perf_counter() - start:.1f} s (one run)   {lines[-1]}   {'   '.join(scores)}", flush=True)


def harmonize(folder: Path) -> None:
    photos = [
        make_photo(folder / "source.jpg", (6000, 4000), [50, 60, 90], [200, 210, 240], 0),
        make_photo(folder / "warm.jpg", (4000, 3000), [50, 10, 0], [255, 200, 110], 1),
        make_photo(folder / "green.jpg", (4000, 3000), [10, 60, 40], [190, 230, 170], 2),
    ]
    for suffix in ("jpg", "png"):
        measure(f"harmonize, 24 megapixels, to .{suffix}", "harmonize", *photos, "--output", folder / f"out.{suffix}")


def average(folder: Path) -> None:
    rng = np.random.default_rng(0)
    ball = rng.normal(size=(POINTS, 3))
    write_cloud(folder / "sphere.ply", ball / np.linalg.norm(ball, axis=1, keepdims=True))
    write_cloud(folder / "box.xyz", rng.uniform(-1, 1, (POINTS, 3)) * [2, 1, 0.5])
    clouds = folder / "sphere.ply", folder / "box.xyz"
    measure("average, two clouds of a million points", "average", *clouds, "--output", folder / "mean.ply")


def run(device: torch.device) -> None:
    """Both commands work on the CPU, whatever the device."""
    with tempfile.TemporaryDirectory() as folder:
        harmonize(Path(folder))
        average(Path(folder))
