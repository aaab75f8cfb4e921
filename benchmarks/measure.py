"""Timing, peak memory, and the lines that the benchmarks print."""

import multiprocessing
import resource
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import torch


class Timing(NamedTuple):
    """Seconds."""

    median: float
    low: float
    high: float

    @classmethod
    def of(cls, seconds: list[float]) -> "Timing":
        return cls(statistics.median(seconds), min(seconds), max(seconds))

    def __str__(self) -> str:
        scale, unit = (1, "s") if self.median >= 1 else (1e3, "ms")
        return f"{self.median * scale:.3g} {unit} [{self.low * scale:.3g}–{self.high * scale:.3g}]"


def wait_for(device: torch.device) -> None:
    """Return when the device has done all that it was given. A copy from it must wait for that, on any kind."""
    torch.zeros(1, device=device).cpu()


def timed(work: Callable[[], Any], device: torch.device, repeats: int = 5, warmups: int = 1) -> Timing:
    """Time `work`, waiting for the device each time."""
    seconds = []
    for _ in range(warmups + repeats):
        start = time.perf_counter()
        work()
        wait_for(device)
        seconds.append(time.perf_counter() - start)
    return Timing.of(seconds[warmups:])


def compare(case: str, baseline: Timing, ours: Timing) -> None:
    """Print one case beside its baseline."""
    print(f"{case}\n    baseline {baseline}   ours {ours}   {baseline.median / ours.median:.1f}× faster", flush=True)


def peak_megabytes(device: torch.device | None = None) -> float:
    """The most memory that this process has held so far: on a CUDA device, or else resident."""
    if device is not None and device.type == "cuda":
        return torch.cuda.max_memory_allocated(device) / 2**20
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would count the parent's peak as well
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a module-level function in a fresh process, whose peak memory is then its own."""
    context, threads = multiprocessing.get_context("spawn"), (torch.get_num_threads(),)
    with ProcessPoolExecutor(1, context, torch.set_num_threads, threads) as pool:
        return pool.submit(function, *arguments).result()
