"""Training each method of a study with each seed, then evaluating them all."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Generator, Sequence
from contextlib import closing
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import torch

from fairswae._support.console import say
from fairswae._support.errors import InputError, require
from fairswae._support.files import write_text
from fairswae._support.progress import progress
from fairswae._support.ranks import usable_cores
from fairswae.config.given import Settings, as_flags
from fairswae.config.packaged import read_config
from fairswae.config.specs import checked_arguments
from fairswae.evaluation.run import evaluate
from fairswae.reports.comparison import Report
from fairswae.studies.plan import check_flags, read_study
from fairswae.training.cluster.launchers import TASK_VARIABLES
from fairswae.training.cluster.signals import leading_children, requeue_signals, stopping_on_signals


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


def _start(job: Job, environment: dict[str, str]) -> subprocess.Popen[bytes]:
    with job.log.open("ab") as log:
        command = [sys.executable, "-m", "fairswae", *job.arguments]
        return subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=environment)


def run_study(
    study: str | Path,
    output: str | Path,
    *,
    config: str | Path | None = None,
    settings: Settings = (),
    seeds: Sequence[int] | None = None,
    jobs: int | None = None,
    split: str = "test",
    features: str | None = None,
    samples: int | None = None,
    allow: Sequence[str] = (),
    part: tuple[int, int] | None = None,
) -> Report:
    """Train what is still to do, and write `output`/report. The arguments are those of `fairswae study`.

    A run that fails is among the report's `failures`. With `part` = (i, n), only the ith of every n runs is trained,
    and the report stays empty and unwritten.
    """
    first, stride = part or (1, 1)
    require(1 <= first <= stride, f"part {first}/{stride} does not exist: count from 1/{stride} to {stride}/{stride}")
    plan, output = read_study(str(study)), Path(output).expanduser()
    config = config or plan.config
    require(config, f"{study} names no config: add a `config:` line, or pass --config")
    options = plan.evaluate | {key: value for key, value in [("features", features), ("samples", samples)] if value}
    options = checked_arguments(evaluate, options | {"split": split, "allow": list(allow)})  # now, not after training
    shared = [f"--split={split}", *(f"--allow={module}" for module in allow)]
    homes, waiting, content = [], [], read_config(str(config))
    for seed, (name, own) in list(product(dict.fromkeys(seeds or plan.seeds), plan.rows.items()))[first - 1 :: stride]:
        flags = [*plan.common, *as_flags(settings), *own]
        check_flags(flags, study)
        home = output / f"seed_{seed}" / name
        _claim(home, {"config": content, "flags": flags})
        homes.append(home)
        if not _is_done(home):
            place = [f"--trainer.default_root_dir={home.parent}", f"--name={name}", f"--seed_everything={seed}"]
            resume = [f"--ckpt_path={run}"] if (run := _latest(home, "last.ckpt")) else []
            waiting.append(Job(["fit", f"--config={config}", *flags, *place, *resume, *shared], home / "log.txt"))
    say(f"{len(homes)} runs, of which {len(waiting)} are still to do. Each has a log.txt under {output}")
    with stopping_on_signals(requeue_signals()):
        failed = _train(waiting, jobs) if waiting else 0
        scored = [run for home in homes if (run := _latest(home, "metrics.json"))]
        report = Report([], [], {}) if part else evaluate(scored, output / "report", **options)
    if failed:
        report.failures[str(study)] = InputError(f"{failed} of {len(homes)} runs failed, and are not in the report")
    return report


def _claim(home: Path, settings: dict[str, Any]) -> None:
    """Note a run's settings, so that a run made with others is never taken for it."""
    record, text = home / "study.json", json.dumps(settings, indent=2, default=str)
    if _latest(home, "last.ckpt") or _latest(home, "metrics.json"):
        same = record.is_file() and record.read_text(encoding="utf-8") == text
        require(same, f"{home} was trained with other settings (see {record.name} there). Choose another --output")
    else:
        write_text(record, text)


def _is_done(home: Path) -> bool:
    """Whether a run has scores, and not those of weights that a time limit or a signal left behind."""
    run = _latest(home, "metrics.json")
    try:
        return run is not None and json.loads((run / "metrics.json").read_bytes()).get("finished") is not False
    except (ValueError, AttributeError):
        return False


def _latest(home: Path, file: str) -> Path | None:
    """The newest run folder that has this file."""
    runs = [path.parent for path in home.glob(f"version_*/{file}")]
    return max(runs, key=lambda run: (len(run.name), run.name), default=None)


def _train(jobs: list[Job], count: int | None) -> int:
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
                lines = job.log.read_text(encoding="utf-8", errors="replace").splitlines()
                reason = next((line for line in reversed(lines) if "error: " in line), f"exit status {status}")
                bar.write(f"{job.log}: {reason}", file=sys.stderr)
    return failed
