"""All figures of a report, each written as PDF and SVG."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from fairswae.formats.tables.spreadsheet import write_csv
from fairswae.progress import progress
from fairswae.reports.class_charts import class_caption, class_figure, class_scores
from fairswae.reports.comparison import Chart, Report, Section
from fairswae.reports.figures import VECTOR_FORMATS, save_vectors
from fairswae.reports.tradeoff import tradeoff_figure

CAPTIONS = "captions.csv"
TRADEOFFS = {
    "precision_and_coverage": ("coverage", "precision", "Precision against coverage: the upper right corner is best."),
    "tradeoff_images": ("rl", "f_images", "Unfairness of images against reconstruction: the lower left is best."),
    "tradeoff_latent": ("rl", "f_latent", "Unfairness of codes against reconstruction: the lower left is best."),
}


class Drawn(NamedTuple):
    """A figure that has been written."""

    #: The numbers of its section and, if it is of one group, of that.
    section: int
    group: int | None
    kind: str
    #: Its files' name, without the suffix.
    name: str
    caption: str
    svg: bytes


def write_figures(report: Report, folder: Path) -> list[Drawn]:
    """Write the figures and a table of their captions, and remove those that an earlier report left."""
    charts = [(number, *chart) for number, section in enumerate(report.sections) for chart in _charts(section)]
    drawn, rows = [], []
    for number, group, kind, chart in progress(charts, "Figures", leave=False):
        section = report.sections[number]
        label = "" if group is None else section.groups[group].label
        parts = [f"data{number + 1}" * (len(report.sections) > 1), kind, "" if group is None else f"{group + 1}"]
        name = "_".join(filter(None, [*parts, re.sub(r"[^a-z0-9]+", "-", label.lower())[:40].strip("-")]))
        drawn.append(Drawn(number, group, kind, name, chart.caption, save_vectors(chart.draw, folder / name)))
        rows.append([name, label, chart.caption, f"{section.title}: {section.protocol}"])
    for name in _earlier(folder / CAPTIONS) - {figure.name for figure in drawn}:
        for suffix in VECTOR_FORMATS:
            (folder / f"{name}.{suffix}").unlink(missing_ok=True)
    write_csv(folder / CAPTIONS, ["figure", "group", "caption", "measured"], rows)
    return drawn


def _charts(section: Section) -> Iterator[tuple[int | None, str, Chart]]:
    for kind, score in class_scores(section).items():
        yield None, kind, Chart(class_caption(section, score), partial(class_figure, section, score))
    for kind, (across, up, caption) in TRADEOFFS.items():
        up = "f_unswirled" if up == "f_latent" and "f_unswirled" in section.scores else up
        having = [group for group in section.groups if None not in (group.mean(across), group.mean(up))]
        if len(having) > 1 or (having and len(having[0].runs) > 1):  # one point compares with nothing
            bars = " Bars show the standard deviation over seeds, or for a single run a 95% interval if it has one."
            yield None, kind, Chart(caption + bars, partial(tradeoff_figure, section, across, up))
    for number, group in enumerate(section.groups):
        yield from ((number, kind, chart) for kind, chart in group.pictures.items())


def _earlier(captions: Path) -> set[str]:
    """The figures that an earlier report listed. Other files in the folder are the user's."""
    with suppress(OSError, UnicodeError, csv.Error), captions.open(encoding="utf-8", newline="") as file:
        return {row[0] for row in list(csv.reader(file))[1:] if row and re.fullmatch(r"[a-z0-9_-]{1,100}", row[0])}
    return set()
