"""What a report on checkpoints holds, and the wording that the terminal, the page and LaTeX share."""

import math
import statistics
from collections.abc import Sequence
from typing import Any, NamedTuple

from PIL import Image

from fairswae.reports.scores import SCORES

Scores = dict[str, Any]
REFERENCE = "real training images"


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


class Group(NamedTuple):
    """Runs that differ only in their seed, with the pictures of the first."""

    label: str
    method: str
    runs: list[Scores]
    pictures: dict[str, Image.Image]

    @property
    def conditional(self) -> bool:
        return self.runs[0]["conditional"]

    @property
    def collapsed(self) -> bool:
        return any(run["collapsed"] for run in self.runs)

    def mean(self, score: str) -> float:
        return statistics.fmean(run[score] for run in self.runs)

    def spread(self, score: str) -> float | None:
        """The standard deviation over the seeds, if there are several."""
        return statistics.stdev(run[score] for run in self.runs) if len(self.runs) > 1 else None

    def class_means(self, score: str) -> list[float]:
        return [statistics.fmean(values) for values in zip(*(run[score] for run in self.runs), strict=True)]

    @property
    def furthest_behind(self) -> str:
        """The class that is furthest behind the reference on average, and how sure that is."""
        first = self.runs[0]
        if first["reference"] is None:
            return "–"
        gaps = self.class_means("behind_reference")
        name = first["image_classes"][gaps.index(max(gaps))]
        if len(self.runs) == 1:
            return f"{name} ({first['furthest_behind_share']:.0%} of resamples)"
        seeds = sum(run["furthest_behind"] == name for run in self.runs)
        return f"{name} ({seeds} of {len(self.runs)} seeds)" if seeds else f"{name} (on average only)"


class Cell(NamedTuple):
    """A score as it is shown."""

    value: str
    spread: str = ""
    best: bool = False


class Section(NamedTuple):
    """All that was scored on one split of one data set. Only these runs are ranked together."""

    facts: Scores
    #: What real training images score. Empty if the data has none.
    reference: Scores
    groups: list[Group]
    results: list[Scores]
    differences: list[Difference]
    notes: list[str]

    @property
    def title(self) -> str:
        return f"{self.facts['data']}, {self.facts['split']} split ({self.facts['data_digest'][:8]})"

    @property
    def protocol(self) -> str:
        """How the image scores were measured."""
        facts, counts = self.facts, self.facts["image_counts"]
        space = "" if facts["features"] == "pixels" else f" on {facts['features']} features"
        each = f"{min(counts):,}" + (f" to {max(counts):,}" if max(counts) > min(counts) else "")
        return (
            f"{facts['distance']}{space}, from {facts['samples']:,} generated images to {sum(counts):,} real ones "
            f"({each} in each of {len(counts):,} classes)"
        )

    @property
    def chance(self) -> str:
        return f"{self.results[0]['class_chance']:.1%}"

    @property
    def against_first(self) -> list[Difference]:
        return [gap for gap in self.differences if gap.baseline == self.groups[0].label]

    def number(self, score: str, value: float) -> str:
        """A value with as many decimals as its column needs."""
        if SCORES[score].percent:
            return f"{value:.1%}"
        return f"{value:.{decimals([group.mean(score) for group in self.groups])}f}"

    def cell(self, group: Group, score: str) -> Cell:
        """A group is ranked among those of its setting."""
        rivals = [other for other in self.groups if other.conditional == group.conditional and not other.collapsed]
        pick, ranked = SCORES[score].best, len(rivals) > 1 and not group.collapsed
        ranked = ranked and comparable(score, [run for other in rivals for run in other.runs])
        best = ranked and pick is not None and group.mean(score) == pick(other.mean(score) for other in rivals)
        spread = group.spread(score)
        return Cell(self.number(score, group.mean(score)), "" if spread is None else self.number(score, spread), best)

    def reference_cell(self, score: str) -> Cell:
        return Cell(self.number(score, self.reference[score]) if score in self.reference else "")


class Report(NamedTuple):
    """The outcome of an evaluation."""

    sections: list[Section]
    #: One object for each scored checkpoint, as in metrics.json.
    results: list[Scores]
    #: Why each of the others could not be scored.
    failures: dict[str, Exception]


def comparable(score: str, runs: Sequence[Scores]) -> bool:
    """Latent distances compare only under one prior, drawn as often."""
    return not score.endswith("_latent") or len({(run["prior_digest"], run["prior_samples"]) for run in runs}) == 1


def decimals(values: Sequence[float], digits: int = 4) -> int:
    """The decimals that give the largest of the values so many significant digits."""
    largest = max(map(abs, values))
    return max(digits - 1 - math.floor(math.log10(largest)), 0) if largest else digits - 1


def printable(text: str) -> str:
    """Users' text without the characters that steer a terminal or break a line."""
    return "".join(char if char.isprintable() else " " for char in text)
