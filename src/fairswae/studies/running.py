"""Training each method of a study with each seed, then evaluating them all."""

import json
import sys
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from fairswae.config.flags import Settings, as_flags
from fairswae.config.packaged import read_config
from fairswae.config.specs import checked_arguments
from fairswae.errors import InputError, require
from fairswae.evaluation.run import evaluate
from fairswae.files import write_text
from fairswae.progress import progress
from fairswae.reports.comparison import Report
from fairswae.studies.jobs import Job, machine_shares, run_jobs
from fairswae.studies.plan import check_flags, read_study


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
) -> Report:
    """Train what is still to do, and write `output`/report. The arguments are those of `fairswae study`.

    A run that fails is among the report's `failures`.
    """
    plan, output = read_study(str(study)), Path(output).expanduser()
    config = config or plan.config
    require(config, f"{study} names no config: add a `config:` line, or pass --config")
    options = plan.evaluate | {key: value for key, value in [("features", features), ("samples", samples)] if value}
    options = checked_arguments(evaluate, options | {"split": split, "allow": list(allow)})  # now, not after training
    shared = [f"--split={split}", *(f"--allow={module}" for module in allow)]
    homes, waiting, content = [], [], read_config(str(config))
    for seed in dict.fromkeys(seeds or plan.seeds):
        for name, own in plan.rows.items():
            flags = [*plan.common, *as_flags(settings), *own]
            check_flags(flags, study)
            home = output / f"seed_{seed}" / name
            _claim(home, {"config": content, "flags": flags})
            homes.append(home)
            if not _latest(home, "metrics.json"):
                place = [f"--trainer.default_root_dir={home.parent}", f"--name={name}", f"--seed_everything={seed}"]
                resume = [f"--ckpt_path={run}"] if (run := _latest(home, "last.ckpt")) else []
                waiting.append(Job(["fit", f"--config={config}", *flags, *place, *resume, *shared], home / "log.txt"))
    print(f"{len(homes)} runs, of which {len(waiting)} are still to do. Each has a log.txt under {output}")
    failed = _train(waiting, jobs) if waiting else 0
    finished = [run for home in homes if (run := _latest(home, "metrics.json"))]
    report = evaluate(finished, output / "report", **options)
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


def _latest(home: Path, file: str) -> Path | None:
    """The newest run folder that has this file."""
    runs = [path.parent for path in home.glob(f"version_*/{file}")]
    return max(runs, key=lambda run: (len(run.name), run.name), default=None)


def _train(jobs: list[Job], count: int | None) -> int:
    failed = 0
    with (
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
