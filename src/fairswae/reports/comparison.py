"""What a report holds, and the wording that the terminal, the page and LaTeX share."""

import math
import statistics
from collections.abc import Callable, Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from fairswae._support.notebooks import html_table
from fairswae.reports.scores import UNSWIRLED, Score, Table, within_noise

Scores = dict[str, Any]
REFERENCE, EXPECTED = "real training images", "real images, expected"
PERFECT = "a perfect encoder"
BLANK = "–"


class Difference(NamedTuple):
    """A group's score minus a baseline's, with a 95% interval and the noise that it `covers`."""

    group: str
    baseline: str
    score: str
    difference: float
    low: float
    high: float
    covers: str

    @property
    def real(self) -> bool:
        """Whether the interval leaves out zero."""
        return self.low > 0 or self.high < 0

    @property
    def verdict(self) -> str:
        return "within noise" if not self.real else "lower" if self.difference < 0 else "higher"

    @property
    def text(self) -> str:
        digits = decimals([self.low, self.high], 3)
        return f"{self.difference:+.{digits}f} [{self.low:+.{digits}f}, {self.high:+.{digits}f}]"


class Verdict(NamedTuple):
    """What the scores say, in words."""

    text: str
    #: None where there is no verdict.
    worst_class: str | None
    #: Whether the classes are served unequally, beyond noise.
    unequal: bool | None
    #: Whether anything at all is wrong.
    alarming: bool
    #: A word or two on what is wrong with the worst class.
    cause: str = ""


class Chart(NamedTuple):
    """A figure that is drawn when it is written."""

    caption: str
    draw: Callable[[], Figure]


class Group(NamedTuple):
    """Runs that differ only in their seed, with the pictures of the first."""

    label: str
    method: str
    runs: list[Scores]
    pictures: dict[str, Chart]
    verdict: Verdict

    @property
    def conditional(self) -> bool:
        return bool(self.runs[0]["conditional"])

    @property
    def collapsed(self) -> bool:
        return has_collapsed(self.runs)

    @property
    def copies(self) -> bool:
        return any(run["copies"] for run in self.runs)

    @property
    def ranked(self) -> bool:
        return not self.collapsed and not self.copies

    @property
    def title(self) -> str:
        """The label, with what keeps the group from being ranked."""
        return self.label + (" (collapsed)" if self.collapsed else " (copies)" * self.copies)

    def mean(self, score: str) -> float | None:
        values = [run[score] for run in self.runs]
        return None if None in values else statistics.fmean(values)

    def spread(self, score: str) -> float | None:
        """The standard deviation over the seeds, if there are several."""
        values = [run[score] for run in self.runs]
        return statistics.stdev(values) if len(values) > 1 and None not in values else None

    def interval(self, score: str) -> list[float]:
        """The 95% interval of the mean, over the images and any seeds, of a score whose runs have intervals."""
        ends = np.mean([run[f"{score}_interval"] for run in self.runs], 0)
        mean, seeds = np.mean([run[score] for run in self.runs]), len(self.runs)
        between = stats.t.isf(0.025, max(seeds - 1, 1)) * (self.spread(score) or 0) / math.sqrt(seeds)
        return (mean + np.hypot(ends - mean, between) * [-1, 1]).clip(0).tolist()

    def by_class(self, score: str) -> np.ndarray:
        """(seeds, K) values, with NaN for what is missing."""
        return by_class(self.runs, score)

    def class_means(self, score: str) -> list[float]:
        return self.by_class(score).mean(0).tolist()

    @property
    def worst(self) -> str:
        """The class that is served worst, and why."""
        return f"{self.verdict.worst_class} ({self.verdict.cause})" if self.verdict.worst_class else BLANK


class Cell(NamedTuple):
    """A score as it is shown."""

    value: str
    spread: str = ""
    best: bool = False
    interval: str = ""
    #: Whether it is the best beyond noise.
    clear: bool = False

    @property
    def noise(self) -> str:
        return f"± {self.spread}" if self.spread else self.interval


class Row(NamedTuple):
    """A line of a table of scores. That of real images has no group."""

    title: str
    cells: list[Cell]
    group: Group | None = None


class Section(NamedTuple):
    """All that was scored on the same real images, at the same count. Only these runs are ranked together."""

    facts: Scores
    #: What real training images score. Empty if the data has none.
    reference: Scores
    groups: list[Group]
    results: list[Scores]
    differences: list[Difference]
    notes: list[str]
    #: By their names, in the order in which they are shown.
    tables: dict[str, Table]
    #: Those of the notes that most reports have.
    background: list[str]
    #: One sentence on all of the groups, or the verdict on the only one.
    verdict: str = ""

    @property
    def scores(self) -> dict[str, Score]:
        """What is known of each score."""
        return {key: score for table in self.tables.values() for key, score in table.scores.items()}

    def columns(self, *of: str) -> dict[str, str]:
        """The keys and titles of the columns of these tables, or of all."""
        tables = (self.tables[name].scores for name in of or list(self.tables)[::-1])
        titles = {key: score.title for scores in tables for key, score in scores.items() if score.title}
        return {key: title for key, title in titles.items() if any(run.get(key) is not None for run in self.results)}

    def is_better(self, gap: Difference) -> bool:
        """Whether a group's mean is on the good side of its baseline's."""
        return (gap.difference < 0) == (self.scores[gap.score].best is min)

    @property
    def title(self) -> str:
        facts = self.facts
        part = "used whole" if facts["used_whole"] else f"{facts['split']} split"
        return f"{facts['real'] or facts['data']}, {part}"

    @property
    def protocol(self) -> str:
        """How the image scores were measured."""
        return self.facts["protocol"]

    @property
    def against_first(self) -> list[Difference]:
        """The differences from the first group that has any."""
        return [gap for gap in self.differences if gap.baseline == self.differences[0].baseline]

    @property
    def expected(self) -> Scores:
        """What real images are expected to score, as worked out from the scored ones."""
        return self.results[0]["expected"] or {}

    @property
    def real_scores(self) -> Scores:
        """What real images score at the candidates' count."""
        return real_scores(self.results[0])

    @property
    def yardsticks(self) -> dict[str, Scores]:
        """The rows that stand below the candidates'. A perfect encoder's is there if it is the same for all."""
        encoded = [run for run in self.results if run["latent_reference"]]
        perfect = dict(encoded[0]["latent_reference"]) if encoded and comparable("f_latent", encoded) else {}
        if perfect:
            perfect |= {key: perfect.get(twin) for key, twin in UNSWIRLED.items()}
            perfect["class_accuracy"] = encoded[0]["class_chance"]
        return {REFERENCE: self.reference, EXPECTED: self.expected, PERFECT: perfect}

    def gap(self, group: Group, other: Group, score: str) -> Difference | None:
        """A group's score minus another's."""
        for gap in self.differences:
            if gap[:3] == (group.label, other.label, score):
                return gap
            if gap[:3] == (other.label, group.label, score):
                return Difference(group.label, other.label, score, -gap.difference, -gap.high, -gap.low, gap.covers)
        return None

    def real_by_class(self, key: str) -> list[float]:
        found = self.results[0]["real_agreement"] if key == "class_agreement" else self.real_scores.get(key)
        return [math.nan if value is None else value for value in found or ()]

    def remark(self, kind: str) -> str:
        """What a reader needs beside one table."""
        if kind == "codes":
            chance = next(run["class_chance"] for run in self.results if run["class_chance"])
            mute = list(dict.fromkeys(key for run in self.results for key in run["latent_within_noise"] or ()))
            who = [group.label for group in self.groups if group.runs[0]["latent_within_noise"]]
            some = f"For {', '.join(who)}: " * (len(who) < sum(group.mean("rl") is not None for group in self.groups))
            return f"{some}{within_noise(mute)} " * bool(who) + f"Chance for reading the class is {chance:.1%}."
        accuracy, remarks = self.results[0]["classifier_accuracy"], []
        if kind in ("samples", "labels") and accuracy is not None:
            remarks.append(f"The report's classifier is right for {accuracy:.1%} of held-out real images.")
        if kind == "samples" and self.facts["used_whole"]:
            remarks.append("With no training split, copies are those of the scored real images.")
        return " ".join(remarks)

    def rows(self, kind: str) -> list[Row]:
        """The table of one kind of scores, without the groups that have none of them."""
        return self.rows_of(list(self.columns(kind)))

    def rows_of(self, scores: Sequence[str]) -> list[Row]:
        """The same for any scores."""
        rows = [Row(group.title, [self.cell(group, score) for score in scores], group) for group in self.groups]
        rows = [row for row in rows if any(cell.value != BLANK for cell in row.cells)]
        for title, real in self.yardsticks.items():
            if rows and any(real.get(score) is not None for score in scores):
                rows.append(Row(title, [self.run_cell(real, score) for score in scores]))
        return rows

    def number(self, score: str, value: float | None) -> str:
        """A value with as many decimals as its column needs."""
        if value is None or math.isnan(value):
            return BLANK
        if self.scores[score].percent:
            return f"{value:.1%}"
        digits = self.scores[score].decimals or decimals([group.mean(score) or 0 for group in self.groups])
        return f"{value:.{digits}f}"

    def cell(self, group: Group, score: str) -> Cell:
        """A group is ranked among those of its setting."""
        rivals = [other for other in self.groups if other.conditional == group.conditional and other.ranked]
        rivals = [other for other in rivals if other.mean(score) is not None]
        pick = self.scores[score].best
        ranked = group.ranked and len({other.mean(score) for other in rivals}) > 1
        ranked = ranked and comparable(score, [run for other in rivals for run in other.runs])
        best = ranked and pick is not None and group.mean(score) == pick(other.mean(score) for other in rivals)
        gaps = (self.gap(group, other, score) for other in rivals if other is not group)
        clear = best and all(gap and gap.real for gap in gaps)
        if len(group.runs) == 1:
            return self.run_cell(group.runs[0], score)._replace(best=best, clear=clear)
        spread = group.spread(score)
        value = self.number(score, group.mean(score))
        return Cell(value, "" if spread is None else self.number(score, spread), best, clear=clear)

    def run_cell(self, scores: Scores, score: str) -> Cell:
        """One run's score, with its interval if it has one."""
        bounds = [self.number(score, bound) for bound in scores.get(f"{score}_interval") or ()]
        return Cell(self.number(score, scores.get(score)), interval=f"[{', '.join(bounds)}]" if bounds else "")


class Report(NamedTuple):
    """The outcome of an evaluation."""

    sections: list[Section]
    #: One object for each scored candidate, as in metrics.json.
    results: list[Scores]
    #: Why each of the others could not be scored.
    failures: dict[str, Exception]

    def _repr_html_(self) -> str:
        parts = []
        for section in self.sections:
            parts.append(f"<p><b>{escape(section.verdict)}</b></p>")
            for kind, (title, _) in section.tables.items():
                if rows := section.rows(kind):
                    cells = [[row.title, *(f"{cell.value} {cell.noise}".strip() for cell in row.cells)] for row in rows]
                    parts.append(html_table(title, ["", *section.columns(kind).values()], cells))
        if not self.sections and self.results:  # the audit of tables
            keys = [key for key in self.results[0] if f"{key}_interval" in self.results[0]]
            cells = [
                [run["name"], *(BLANK if run.get(key) is None else f"{run[key]:.3f}" for key in keys)]
                for run in self.results
            ]
            parts.append(html_table("", ["", *keys], cells))
        return "".join(parts + [f"<p>{escape(f'{name}: {error}')}</p>" for name, error in self.failures.items()])


def by_class(runs: Sequence[Scores], score: str) -> np.ndarray:
    """(runs, K) values of a list that follows the classes, with NaN for what is missing."""
    return np.array([run[score] or [None] * len(run["image_classes"]) for run in runs], dtype=float)


def real_scores(run: Scores) -> Scores:
    """What real images score at a run's count: the reference where that has as many, and otherwise as expected."""
    expected, reference = run["expected"] or {}, run.get("reference") or {}
    return expected | reference if reference.get("samples") == run["samples"] else reference | expected


def has_collapsed(runs: Sequence[Scores]) -> bool:
    """Whether a run ignores its input, or draws only one image."""
    return any(run["collapsed"] or run["samples_collapsed"] for run in runs)


def comparable(score: str, runs: Sequence[Scores]) -> bool:
    """All must have the score. Latent distances compare only under one prior, drawn as often."""
    if any(run[score] is None for run in runs):
        return False
    priors = {(run.get("prior_digest"), run.get("prior_samples")) for run in runs}
    return not score.endswith(("_latent", "_unswirled")) or len(priors) == 1


def decimals(values: Sequence[float], digits: int = 4) -> int:
    """The decimals that give the largest of the values so many significant digits."""
    largest = max(map(abs, values))
    return max(digits - 1 - math.floor(math.log10(largest)), 0) if largest else digits - 1


def printable(text: str) -> str:
    """Users' text without the characters that steer a terminal or break a line."""
    return "".join(char if char.isprintable() else " " for char in text)
