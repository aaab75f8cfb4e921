"""Training each method of a study with each seed, then evaluating them all."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

from torch.utils.tensorboard import SummaryWriter

from fairswae._support.console import say
from fairswae._support.errors import InputError, require
from fairswae._support.files import write_json
from fairswae.config.given import Given, Settings, as_flags
from fairswae.config.packaged import read_config
from fairswae.config.specs import checked_arguments
from fairswae.evaluation.run import evaluate
from fairswae.reports.comparison import Report
from fairswae.reports.scores import OF_CODES, Score
from fairswae.studies.curves import check_axes, collect_curves, write_curves
from fairswae.studies.homes import DataWatch, Home, code_mark
from fairswae.studies.plan import Study, check_flags, read_study
from fairswae.studies.processes import Job, machine_shares, train
from fairswae.studies.published import write_table
from fairswae.studies.selection import best_of, known_scores, runs_by_row, select
from fairswae.studies.timing import budgeted_steps, say_duration
from fairswae.training.checkpoints.stored_settings import named_modules
from fairswae.training.cluster.signals import requeue_signals, stopping_on_signals

#: Ends the name of the TensorBoard file with a run's image scores, which each new report replaces.
EVENTS_SUFFIX = ".report"


def run_study(
    study: str | Path | Mapping[str, Any],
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
    budget: float | None = None,
) -> Report:
    """Train what is still to do, and write `output`/report. The arguments are those of `fairswae study`.

    The study is a file, a packaged name, or a dictionary of what such a file holds. A run that fails is among the
    report's `failures`. With `part` = (i, n), only the ith of every n runs is trained, and the report stays empty.
    With a `budget`, every run takes the study's `on_a_budget` settings, and as many steps as fit so many minutes.
    """
    first, stride = part or (1, 1)
    require(1 <= first <= stride, f"part {first}/{stride} does not exist: count from 1/{stride} to {stride}/{stride}")
    plan, output = read_study(study), Path(output).expanduser()
    config = config or plan.config
    require(config, f"{plan.name} names no config: add a `config:` line, or pass --config")
    content = read_config(str(config))
    changes = [*(plan.on_a_budget if budget is not None else ()), *as_flags(settings)]
    flags = {name: [*plan.common, *changes, *own] for name, own in plan.rows.items()}
    named = {name: named_modules(Given([content], own)) for name, own in flags.items()}
    for own in flags.values():
        check_flags(own, plan.name)
    require(
        not any("__main__" in own for own in named.values()),
        "each run of a study is a process of its own, which cannot see a class from a notebook. Put it in a .py file",
    )
    allow = sorted({*([allow] if isinstance(allow, str) else allow), *(name for own in named.values() for name in own)})
    options = plan.evaluate | {key: value for key, value in [("features", features), ("samples", samples)] if value}
    options = checked_arguments(evaluate, options | {"split": split, "allow": allow})  # now, not after training
    if plan.select:
        best_of(plan.select, options.get("scores", ()))
    if plan.plot:
        check_axes(plan.plot, known_scores(options.get("scores", ())))
    # Where settings are still to be chosen, no run gets to see the test split by itself.
    shared = [f"--split={'val' if plan.select else split}", *(f"--allow={module}" for module in allow)]
    pace, departures = None, _departures(plan, str(config), changes)
    last_row = ["fit", f"--config={config}", *list(flags.values())[-1], *shared]
    if budget is not None:
        share = machine_shares(jobs, len(flags) * len(seeds or plan.seeds))[0]
        pace = budgeted_steps(output / "budget.json", budget, last_row, share)
        flags = {name: [*own, *pace.flags()] for name, own in flags.items()}
        scaled = f"Scaled down to a budget of {budget:g} minutes for each run, which is {pace.steps:,} steps."
        departures.insert(0, scaled)
        say(scaled)

    code, watch = {name: code_mark(own) for name, own in named.items()}, DataWatch(allow)
    homes, waiting, outdated = list[Home](), list[Job](), Counter[str]()
    for seed, name in list(product(dict.fromkeys(seeds or plan.seeds), flags))[first - 1 :: stride]:
        homes.append(home := Home(output / f"seed_{seed}" / name))
        outdated[home.claim({"config": content, "flags": flags[name]}, code[name], watch)] += 1
        if not home.is_done:
            place = [f"--trainer.default_root_dir={home.folder.parent}", f"--name={name}", f"--seed_everything={seed}"]
            resume = [f"--ckpt_path={run}"] if (run := home.latest("last.ckpt")) else []
            arguments = ["fit", f"--config={config}", *flags[name], *place, *resume, *shared]
            waiting.append(Job(arguments, home.folder / "log.txt"))
    for cause in filter(None, outdated):
        say(f"Since {cause} has changed, {outdated[cause]} runs are done again. The old ones go to outdated_N folders")
    say(f"{len(homes)} runs, of which {len(waiting)} are still to do. Each has a log.txt under {output}")
    with stopping_on_signals(requeue_signals()):
        if waiting:
            say_duration(pace, last_row, Given([content], last_row[2:]), len(waiting), jobs)
        failed = train(waiting, jobs) if waiting else 0
        scored = [run for home in homes if (run := home.latest("metrics.json"))]
        report = Report([], [], {}) if part else _report(plan, scored, output, options)
    if plan.published and report.results:
        say(f"Table   {write_table(plan.published, runs_by_row(report), plan.methods, departures, output)}")
    if failed:
        report.failures[plan.name] = InputError(f"{failed} of {len(homes)} runs failed, and are not in the report")
    return report


def _departures(plan: Study, config: str, changes: list[str]) -> list[str]:
    """What a reader of the table must know of the flags that changed the study."""
    flags = [f"--config={config}"] * (config != plan.config) + changes
    return [f"All runs had these changes: `{' '.join(flags).replace('`', ' ')}`."] if flags else []


def _report(plan: Study, runs: list[Path], output: Path, options: dict[str, Any]) -> Report:
    """Of all runs, or of each method's best. The baseline's come first, which makes them the ones to compare with."""
    failures: dict[str, Exception] = {}
    if plan.select and runs:
        on_validation: dict[str, Any] = options | {"split": "val"}
        tuning = evaluate(runs, output / "validation", **on_validation)
        choices = select(tuning, plan.select, best_of(plan.select, options.get("scores", ())), plan.methods)
        write_json(output / "selection.json", choices)
        failures |= tuning.failures
        for method, choice in choices.items():
            if choice["chosen"] is None:
                reason = f"none of its settings has a {plan.select} from runs that neither collapsed nor copy"
                reason = choice.get("problem", reason)
                failures[method or plan.name] = InputError(f"{reason}: see {output / 'validation'}")
            elif len(means := choice[plan.select]) > 1:
                value = means[choice["chosen"]]
                say(
                    f"{choice['chosen']} is the best of {len(means)} on validation data, with {plan.select} {value:.4g}"
                )
        runs = [run for run in runs if run.parent.name in {choice["chosen"] for choice in choices.values()}]
    if plan.baseline:
        runs = sorted(runs, key=lambda run: run.parent.name not in plan.baseline)
        if runs and runs[0].parent.name not in plan.baseline:
            failures["baseline"] = InputError(f"it has no run, so the others are compared with {runs[0].parent.name}")
    report = evaluate(runs, output / "report", **options)
    _log_scores(report, known_scores(options.get("scores", ())))
    if plan.plot and report.results:
        known = known_scores(options.get("scores", ()))
        if curves := collect_curves(runs_by_row(report), plan.methods, plan.plot):
            say(f"Plot    {write_curves(curves, {key: known[key] for key in plan.plot}, output)}")
        else:
            failures["plot"] = InputError(f"no run has both {' and '.join(plan.plot)}")
    return report._replace(failures=failures | report.failures)


def _log_scores(report: Report, known: Mapping[str, Score]) -> None:
    """Add each run's image scores to its TensorBoard, beside the `final/` scores of its codes."""
    for result in (result for results in runs_by_row(report).values() for result in results):
        folder = Path(result["checkpoint"]).parent
        for earlier in folder.glob(f"events.out.tfevents.*{EVENTS_SUFFIX}"):
            earlier.unlink()
        with SummaryWriter(folder, filename_suffix=EVENTS_SUFFIX) as writer:
            for key, score in known.items():
                if score.title and key not in OF_CODES and result.get(key) is not None:
                    writer.add_scalar(f"final/{key}", result[key], result["step"])
