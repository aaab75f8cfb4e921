"""How long a study's runs take, from a few trial steps, and how many steps fit a budget."""

import json
import math
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from lightning.pytorch import Callback, Trainer

from fairswae._support.console import say
from fairswae._support.errors import InputError, require
from fairswae._support.files import write_json
from fairswae.config.given import Given
from fairswae.studies.processes import Job, last_error, machine_shares, run_one

#: The first steps are slow, and are not timed.
WARMUP_STEPS = 2
TRIAL_SECONDS = 3.0
#: A study with no more steps than this in all is not timed beforehand.
FEW_STEPS = 3000
_MARK = "stopwatch: "


class Pace(NamedTuple):
    """What a trial found."""

    #: Of a whole run.
    steps: int
    seconds_per_step: float

    def flags(self) -> list[str]:
        """The flags of `fit` that make a run this long."""
        return [f"--trainer.max_steps={self.steps}", "--trainer.max_epochs=-1"]


class Stopwatch(Callback):
    """Times some steps, prints their `Pace`, and ends the process."""

    _start = 0.0

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        timed = trainer.global_step - WARMUP_STEPS
        if timed <= 0:
            self._start = time.perf_counter()
            return
        seconds = time.perf_counter() - self._start
        steps = trainer.estimated_stepping_batches
        if seconds >= TRIAL_SECONDS or trainer.global_step >= steps:
            print(f"\n{_MARK}{json.dumps([steps, seconds / timed])}", flush=True)
            raise SystemExit(0)


def trial(arguments: Sequence[str], share: dict[str, str]) -> Pace:
    """Time one run's first steps, and keep nothing of it.

    Args:
        arguments: Of its `fit` command.
        share: The environment that a job of the study gets.
    """
    with tempfile.TemporaryDirectory() as folder:
        own = [f"--trainer.default_root_dir={folder}", f"--trainer.callbacks+={__name__}.Stopwatch"]
        job = Job([*arguments, *own], Path(folder, "log.txt"))
        status = run_one(job, share)
        for line in job.log.read_text(encoding="utf-8", errors="replace").splitlines():
            if line.startswith(_MARK):
                return Pace(*json.loads(line.removeprefix(_MARK)))
        raise InputError(f"a trial run could not be timed: {last_error(job, status)}")


def budgeted_steps(record: Path, minutes: float, arguments: Sequence[str], share: dict[str, str]) -> Pace:
    """The steps that take so many minutes, and no more than the whole run has.

    The answer is kept in the file `record`, so that runs which start later, or elsewhere, take as many steps.
    """
    require(0 < minutes < math.inf, f"the budget must be a number of minutes above zero, got {minutes}")
    if not record.exists():
        pace = trial(arguments, share)
        steps = min(max(int(float(f"{60 * minutes / pace.seconds_per_step:.2g}")), 1), pace.steps)
        if not record.exists():  # another part of the study may have been quicker
            write_json(record, {"minutes": minutes, "steps": steps, "seconds_per_step": pace.seconds_per_step})
    with suppress(ValueError, LookupError, TypeError):
        kept = json.loads(record.read_bytes())
        if kept["minutes"] == minutes:
            return Pace(int(kept["steps"]), float(kept["seconds_per_step"]))
    raise InputError(f"{record.parent} was trained on another budget (see {record.name}). Choose another --output")


def say_duration(pace: Pace | None, arguments: Sequence[str], given: Given, runs: int, jobs: int | None) -> None:
    """Print how long the study will train, unless it is so short that a trial would be much of it.

    Args:
        pace: Of its runs. If it is None, a trial is timed.
        arguments: Of one run's `fit` command.
        given: That run's settings.
        runs: How many are still to do.
        jobs: How many train at once, if the user has chosen that.
    """
    shares = machine_shares(jobs, runs)
    steps = str([None, *given.find("trainer.max_steps")][-1])
    if pace is None and not (steps.isdecimal() and int(steps) * runs <= FEW_STEPS):
        with suppress(InputError):  # the runs will say what is wrong
            pace = trial(arguments, shares[0])
    if pace is not None:
        say(f"Training will take {duration(pace, runs, len(shares))}, {len(shares)} at a time. Scoring comes on top")


def duration(pace: Pace, runs: int, jobs: int) -> str:
    """How long so many runs train, with `jobs` of them at once.

    >>> duration(Pace(1200, 0.5), runs=24, jobs=2)
    'about 2 hours'
    """
    seconds = pace.steps * pace.seconds_per_step * math.ceil(runs / jobs)
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"about {float(f'{seconds / length:.2g}'):,g} {unit}"
    return "under 2 minutes"
