"""`study`: train each method with each seed, then evaluate them all."""

import argparse
import json
import sys
from contextlib import closing
from pathlib import Path
from typing import Any

from fairswae.cli import evaluate
from fairswae.cli.arguments import add_allow, command_parser, positive
from fairswae.cli.configs import STUDIES, packaged_names, read_config
from fairswae.cli.jobs import Job, machine_shares, run_jobs
from fairswae.cli.study_plan import check_flags, read_study
from fairswae.errors import require
from fairswae.files import write_text
from fairswae.progress import progress

DESCRIPTION = """\
Train each method of a study with each seed, side by side, and end with the evaluation report.
Run it again to carry on: finished runs are skipped, and stopped ones resume.

A study is a YAML file like this. Its settings are flags of `fit`, as are further flags given here.
  config: quickstart
  seeds: [0, 1, 2]
  settings: {trainer.max_steps: 500}
  methods:
    plain: {model.objective: null}
    fair: {model.objective: ESMFSWB}
  grid: {model.kappa1: [2, 8]}
  evaluate: {features: pixels}

Packaged studies: """


def main(command: str, arguments: list[str]) -> int:
    options, flags = _parser(command).parse_known_args(arguments)
    study = read_study(options.study)
    config = options.config or study.config
    require(config, f"{options.study} names no config: add a `config:` line, or pass --config")
    shared = [f"--split={options.split}", *(f"--allow={module}" for module in options.allow)]
    chosen = {"features": options.features, "samples": options.samples}
    report = [*study.evaluate, *(f"--{key}={value}" for key, value in chosen.items() if value), *shared]
    report.append(f"--output={options.output / 'report'}")
    evaluate.read_options([*report, "RUN"])  # a mistake in them is found now, not after the training
    homes, jobs, content = [], [], read_config(str(config))
    for seed in dict.fromkeys(options.seeds or study.seeds):
        for name, own in study.rows.items():
            settings = [*study.common, *flags, *own]
            check_flags(settings, options.study)
            home = options.output / f"seed_{seed}" / name
            _claim(home, {"config": content, "flags": settings})
            homes.append(home)
            if not _latest(home, "metrics.json"):
                place = [f"--trainer.default_root_dir={home.parent}", f"--name={name}", f"--seed_everything={seed}"]
                resume = [f"--ckpt_path={run}"] if (run := _latest(home, "last.ckpt")) else []
                jobs.append(Job(["fit", f"--config={config}", *settings, *place, *resume, *shared], home / "log.txt"))
    print(f"{len(homes)} runs, of which {len(jobs)} are still to do. Each has a log.txt under {options.output}")
    failed = _train(jobs, options.jobs) if jobs else 0
    finished = [str(run) for home in homes if (run := _latest(home, "metrics.json"))]
    status = evaluate.main("evaluate", [*report, "--", *finished]) if finished else 0
    require(not failed, f"{failed} of {len(homes)} runs failed, and are not in the report")
    return status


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
    shares = machine_shares(min(count or len(machine_shares(None)), len(jobs)))
    with closing(run_jobs(jobs, shares)) as ended, progress(None, "runs", total=len(jobs), delay=0) as bar:
        for job, status in ended:
            bar.update()
            if status:
                failed += 1
                lines = job.log.read_text(encoding="utf-8", errors="replace").splitlines()
                reason = next((line for line in reversed(lines) if "error: " in line), f"exit status {status}")
                bar.write(f"{job.log}: {reason}", file=sys.stderr)
    return failed


def _parser(command: str) -> argparse.ArgumentParser:
    example = "fairswae study mnist --output studies/mnist\nfairswae study kappa2 --config my.yaml --output curve"
    parser = command_parser(command, DESCRIPTION + ", ".join(packaged_names(STUDIES)), example)
    parser.add_argument("study", metavar="STUDY", help="a YAML file or a packaged name")
    parser.add_argument("--output", type=Path, required=True, metavar="DIR", help="for the runs, and for report/")
    parser.add_argument("--config", help="in place of the study's config")
    parser.add_argument("--seeds", type=int, nargs="+", metavar="N", help="in place of the study's seeds")
    parser.add_argument("--jobs", type=positive, metavar="N", help="runs at once (one for each GPU, or each core)")
    parser.add_argument("--split", choices=["test", "val"], default="test", help="the split to score; tune on val")
    parser.add_argument("--features", help="as in `evaluate`")
    parser.add_argument("--samples", type=positive, metavar="N", help="as in `evaluate`")
    add_allow(parser)
    return parser
