"""All figures of a report, each written as PDF and SVG."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from fairswae._support.progress import progress
from fairswae.formats.tables.spreadsheet import write_csv
from fairswae.reports.class_charts import class_caption, class_figure, class_scores, confusion_figure
from fairswae.reports.comparison import Chart, Group, Report, Section
from fairswae.reports.figures import COLUMN, VECTOR_FORMATS, legend_above, marks, paper_style, save_vectors
from fairswae.reports.overview import ranking_figure
from fairswae.reports.ranking import rank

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
    """Write the figures and a table of their captions."""
    charts = [(number, *chart) for number, section in enumerate(report.sections) for chart in _charts(section)]
    drawn, rows = [], []
    for number, group, kind, chart in progress(charts, "Figures", leave=False):
        section = report.sections[number]
        label = "" if group is None else section.groups[group].label
        parts = [f"data{number + 1}" * (len(report.sections) > 1), kind, "" if group is None else f"{group + 1}"]
        name = "_".join(filter(None, [*parts, re.sub(r"[^a-z0-9]+", "-", label.lower())[:40].strip("-")]))
        drawn.append(Drawn(number, group, kind, name, chart.caption, save_vectors(chart.draw, folder / name)))
        rows.append([name, label, chart.caption, f"{section.title}: {section.protocol}"])
    write_csv(folder / CAPTIONS, ["figure", "group", "caption", "measured"], rows)
    return drawn


def _charts(section: Section) -> Iterator[tuple[int | None, str, Chart]]:
    if (ranking := rank(section)) and ranking.places[1:]:
        caption = "The worst class against overall quality, with 95% intervals: the upper left corner is best."
        yield None, "ranking", Chart(caption, partial(ranking_figure, section, ranking))
    for kind, score in class_scores(section).items():
        yield None, kind, Chart(class_caption(section, score), partial(class_figure, section, score))
    for kind, (across, up, caption) in TRADEOFFS.items():
        up = "f_unswirled" if up == "f_latent" and "f_unswirled" in section.scores else up
        having = [group for group in section.groups if None not in (group.mean(across), group.mean(up))]
        if len(having) > 1 or (having and len(having[0].runs) > 1):  # one point compares with nothing
            bars = " Bars show the standard deviation over seeds, or for a single run a 95% interval if it has one."
            yield None, kind, Chart(caption + bars, partial(tradeoff_figure, section, across, up))
    for number, group in enumerate(section.groups):
        if group.runs[0]["confusion"]:
            caption = "For each class that was asked for, the classes that a classifier assigns its images to."
            yield number, "confusion", Chart(caption, partial(confusion_figure, group))
        yield from ((number, kind, chart) for kind, chart in group.pictures.items())


def earlier_figures(folder: Path) -> list[Path]:
    """The files that an earlier report listed. Others in the folder are the user's."""
    with suppress(OSError, UnicodeError, csv.Error), (folder / CAPTIONS).open(encoding="utf-8", newline="") as file:
        names = [row[0] for row in list(csv.reader(file))[1:] if row and re.fullmatch(r"[a-z0-9_-]{1,100}", row[0])]
        return [folder / f"{name}.{suffix}" for name in names for suffix in VECTOR_FORMATS]
    return []


@paper_style()
def tradeoff_figure(section: Section, across: str, up: str) -> Figure:
    """Each group's mean with its error bars, and its seeds as small dots. Those that are not ranked are hollow."""
    figure = Figure(layout="constrained")
    axes, handles, titles = figure.subplots(), [], []
    for group, colour, marker in zip(section.groups, *marks(len(section.groups)), strict=True):
        if (x := group.mean(across)) is None or (y := group.mean(up)) is None:
            continue
        seeds = [run[across] for run in group.runs], [run[up] for run in group.runs]
        axes.plot(*seeds, ".", color=colour, markersize=3, alpha=0.6)
        axes.plot(_bounds(group, across, x), [y, y], [x, x], _bounds(group, up, y), color=colour, linewidth=1)
        handles += axes.plot(x, y, marker, color=colour, markerfacecolor=colour if group.ranked else "white")
        titles.append(group.title)
    real = section.real_scores
    if real.get(across) is not None:
        handles += axes.plot(real[across], real[up], "k+", markersize=9)
    elif real.get(up) is not None:
        handles.append(axes.axhline(real[up], color="black", linestyle="--", linewidth=0.8))
    labels = section.columns() | {"rl": "Reconstruction loss"}
    axes.set(xlabel=labels[across], ylabel=labels[up])
    axes.margins(0.12)
    axes.locator_params(nbins=5)
    axes.ticklabel_format(useOffset=False)
    for axis, score in ((axes.xaxis, across), (axes.yaxis, up)):
        if section.scores[score].percent:
            axis.set_major_formatter(PercentFormatter(1))
    figure.set_size_inches(COLUMN, 2.3 + legend_above(figure, handles, [*titles, "real images"][: len(handles)]))
    return figure


def _bounds(group: Group, score: str, mean: float) -> list[float]:
    if (spread := group.spread(score)) is not None:
        return [mean - spread, mean + spread]
    return group.runs[0].get(f"{score}_interval") or [mean, mean]
