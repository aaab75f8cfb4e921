"""Each method's best setting, by one score on validation data."""

import difflib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

from fairswae._support.errors import require
from fairswae.evaluation.scores.distances import Distances
from fairswae.evaluation.scores.family import as_family
from fairswae.evaluation.scores.labels import LabelScores
from fairswae.evaluation.scores.samples import SampleScores
from fairswae.reports.comparison import Report, comparable
from fairswae.reports.scores import OF_CODES, Score

_OF_AUDITS = {"accuracy": max, "r2": max, "leak": min, "parity_gap": min, "odds_gap": min}


def known_scores(own_families: Any = ()) -> dict[str, Score]:
    """The scores in a report on images, with those of a user's families, by their keys."""
    families: list[Any] = list(map(as_family, [own_families] if isinstance(own_families, str) else own_families))
    families = [Distances, SampleScores, LabelScores, *families]
    known = dict(OF_CODES)
    for family in families:
        known |= family.scores
    return known


def runs_by_row(report: Report) -> dict[str, list[dict[str, Any]]]:
    """The results of each row's seeds. Of a run that was scored with its sampler and without, the first counts."""
    runs: dict[str, list[dict[str, Any]]] = {}
    for result in report.results:
        if result.get("sampler") != "prior" or not _has_twin(result, report.results):
            runs.setdefault(Path(result["checkpoint"]).parents[1].name, []).append(result)
    return runs


def best_of(score: str, own_families: Any = ()) -> Callable[..., Any]:
    """`min` or `max`, whichever is better for a score."""
    known: dict[str, Any] = {key: own.best for key, own in known_scores(own_families).items() if own.best and own.title}
    known |= _OF_AUDITS | {"rl_paper": min, "class_accuracy": min}
    close = difflib.get_close_matches(score, known, n=1)
    hint = f"Did you mean {close[0]}?" if close else f"Choose from {', '.join(known)}"
    require(score in known, f"a study cannot select by {score!r}. {hint}")
    return known[score]


def select(
    report: Report, score: str, best: Callable[..., Any], methods: Mapping[str, Sequence[str]]
) -> dict[str, dict[str, Any]]:
    """For each method, its rows' mean scores and the row that is "chosen".

    A row that collapsed or copies is passed over, and so is one that lost a seed, whose mean would not compare.
    Where a method's rows were not scored alike, none is chosen, and "problem" says so.
    """
    runs = runs_by_row(report)
    found = {}
    for method, rows in methods.items():
        seeds = max(len(runs.get(row, ())) for row in rows)
        means = {
            row: fmean(run[score] for run in runs[row]) if _can_win(runs.get(row, []), score, seeds) else None
            for row in rows
        }
        able = [row for row in rows if means[row] is not None]
        found[method] = {"chosen": best(able, key=means.get, default=None), score: means}
        scored = [run for row in rows for run in runs.get(row, ()) if run.get(score) is not None]
        if unlike := _unlike(report, scored, score):
            problem = f"its settings were scored {unlike}, so their {score} does not compare"
            found[method] |= {"chosen": None, "problem": problem}
    return found


def _unlike(report: Report, runs: Sequence[dict[str, Any]], score: str) -> str:
    """How the runs were not scored alike, or nothing if they were."""
    sections = [own for own in report.sections if any(run is other for run in runs for other in own.results)]
    if len(sections) > 1:
        return "on other real images or at other sizes"
    if sections and not comparable(score, runs):
        return "against other priors"
    return ""


def _has_twin(result: dict[str, Any], results: Sequence[dict[str, Any]]) -> bool:
    return any(other["checkpoint"] == result["checkpoint"] and other is not result for other in results)


def _can_win(runs: Sequence[dict[str, Any]], score: str, seeds: int) -> bool:
    flawed = any(run.get(key) for run in runs for key in ("collapsed", "samples_collapsed", "copies"))
    return 0 < len(runs) == seeds and not flawed and all(run.get(score) is not None for run in runs)
