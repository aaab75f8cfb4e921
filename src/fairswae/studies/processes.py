"""Running fairswae commands side by side, each on its share of the machine."""

import os
import subprocess
import sys
import time
from collections.abc import Generator, Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import torch

from fairswae._support.progress import progress
from fairswae._support.ranks import usable_cores
from fairswae.training.cluster.launchers import TASK_VARIABLES
from fairswae.training.cluster.signals import leading_children


class Job(NamedTuple):
    """The arguments of a fairswae command, and the file that its output is added to."""

    arguments: list[str]
    log: Path


def machine_shares(count: int | None, most: int = sys.maxsize) -> list[dict[str, str]]:
    """The environment of each of `count` jobs. By default there is one for each GPU, or else for each core."""
    cores = usable_cores()
    gpus = [str(number) for number in range(torch.cuda.device_count())]
    if gpus and "CUDA_VISIBLE_DEVICES" in os.environ:
        gpus = os.environ["CUDA_VISIBLE_DEVICES"].split(",")[: len(gpus)]
    count = min(count or len(gpus) or cores, most)
    inherited = {name: value for name, value in os.environ.items() if name not in TASK_VARIABLES}  # none is srun's
    shares = [{"OMP_NUM_THREADS": str(max(cores // count, 1)), **inherited} for _ in range(count)]
    for slot, share in enumerate(shares if gpus else []):
        share["CUDA_VISIBLE_DEVICES"] = ",".join(gpus[slot % len(gpus) :: count])
    return shares


def run_jobs(jobs: Sequence[Job], shares: list[dict[str, str]]) -> Generator[tuple[Job, int], None, None]:
    """Yield each job as it ends, with its exit status. If this is interrupted, the running ones save first."""
    waiting = list(jobs)
    running: dict[int, tuple[Job, subprocess.Popen[bytes]]] = {}
    try:
        while waiting or running:
            for slot, share in enumerate(shares):
                if slot in running and running[slot][1].poll() is not None:
                    job, process = running.pop(slot)
                    yield job, process.returncode
                if slot not in running and waiting:
                    job = waiting.pop(0)
                    running[slot] = job, _start(job, share)
            time.sleep(0.1)
    finally:
        for _, process in running.values():
            process.terminate()
        for _, process in running.values():
            process.wait()


def run_one(job: Job, share: dict[str, str]) -> int:
    """Run a job to its end, and return its exit status."""
    with leading_children(), _start(job, share) as process:
        try:
            return process.wait()
        finally:
            process.terminate()


def last_error(job: Job, status: int) -> str:
    """Why a job failed, by its log."""
    lines = job.log.read_text(encoding="utf-8", errors="replace").splitlines()
    return next((line for line in reversed(lines) if "error: " in line), f"exit status {status}")


def _start(job: Job, environment: dict[str, str]) -> subprocess.Popen[bytes]:
    with job.log.open("ab") as log:
        command = [sys.executable, "-m", "fairswae", *job.arguments]
        return subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=environment)


def train(jobs: list[Job], count: int | None) -> int:
    """Run them, `count` at a time, and return how many failed."""
    failed = 0
    with (
        leading_children(),
        closing(run_jobs(jobs, machine_shares(count, len(jobs)))) as ended,
        progress(None, "runs", total=len(jobs), delay=0) as bar,
    ):
        for job, status in ended:
            bar.update()
            if status:
                failed += 1
                bar.write(f"{job.log}: {last_error(job, status)}", file=sys.stderr)
    return failed
