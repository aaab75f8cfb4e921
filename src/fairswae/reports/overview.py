"""A report's first screen: the ranking as a table and as a chart, and a grid of the candidates by classes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from fairswae.reports.comparison import BLANK, Cell, Group, Section
from fairswae.reports.figures import COLUMN, legend_above, marks, paper_style
from fairswae.reports.ranking import QUALITY, Place, Ranking, by_quality

MAX_GRID_CLASSES = 20
MAX_WORST_CLASSES = 3
UNBEATEN = "★"
#: Beside the measure that decides the rank.
SHOWN = (QUALITY, "worst_coverage", "recall")


class Line(NamedTuple):
    """A row of the ranking. That of real images has no group."""

    rank: str
    title: str
    worst_class: str
    cells: list[Cell]
    group: Group | None = None


class Shade(NamedTuple):
    """A cell of the grid, whose depth runs from 0 for the highest value to 1 for the lowest."""

    text: str
    depth: float


def ranking_table(
    section: Section, ranking: Ranking | None, scores: Sequence[str] = SHOWN
) -> tuple[list[str], list[Line]]:
    """Lay out the candidates, the best first, then those that are not ranked, and last the real images.

    Args:
        section: Of the report.
        ranking: Its ranking, if it has one.
        scores: The keys of the columns to show, where the section has them.

    Returns:
        The titles of the cells, and the rows.
    """
    known = section.columns()
    titles = {key: known[key] for key in scores if key in known}
    places = ranking.places if ranking else []
    if ranking:
        deciding = ranking.measure.worst_title
        key = next((key for key, title in known.items() if title == deciding), ranking.key)
        titles = {key: deciding} | titles

    def cells(group: Group, place: Place | None) -> list[Cell]:
        found = [section.cell(group, key) if key in known else Cell(BLANK) for key in titles]
        if place:
            low, high = place.worst.interval
            found[0] = Cell(f"{place.worst.value:.1%}", found[0].spread, interval=f"[{low:.1%}, {high:.1%}]")
        return found

    lines = []
    for place in places:
        number = f"{place.rank}{'=' * place.is_tied}{f' {UNBEATEN}' * place.is_unbeaten}" if places[1:] else ""
        lines.append(Line(number, place.group.title, _worst_class(place), cells(place.group, place), place.group))
    ranked = {place.group.label for place in places}
    for group in by_quality(section.groups):
        if group.label not in ranked:
            lines.append(Line(BLANK, group.title, group.worst, cells(group, None), group))
    real = [section.run_cell(section.real_scores, key) if key in known else Cell(BLANK) for key in titles]
    if any(cell.value != BLANK for cell in real):
        lines.append(Line("", "real images", "", real))
    return list(titles.values()), lines


def _worst_class(place: Place) -> str:
    names = place.worst.classes
    if names == [place.group.verdict.worst_class]:
        return place.group.worst
    return ", ".join(names[:MAX_WORST_CLASSES]) + ", …" * (len(names) > MAX_WORST_CLASSES)


def class_grid(section: Section, ranking: Ranking) -> tuple[list[str], list[tuple[str, list[Shade]]]]:
    """The names of the classes, or of the lowest if there are many, and each ranked candidate's title and values."""
    values = np.array([place.group.class_means(ranking.key) for place in ranking.places])
    shown = np.sort(np.nan_to_num(values, nan=np.inf).min(0).argsort(kind="stable")[:MAX_GRID_CLASSES])
    highest = np.nanmax(values)

    def shade(value: float) -> Shade:
        return Shade(BLANK, 0) if np.isnan(value) else Shade(f"{value:.1%}", 1 - value / (highest or 1))

    rows = [
        (place.group.title, list(map(shade, row[shown]))) for place, row in zip(ranking.places, values, strict=True)
    ]
    return [section.facts["image_classes"][label] for label in shown], rows


@paper_style()
def ranking_figure(section: Section, ranking: Ranking) -> Figure:
    """Each ranked candidate's worst class against its overall distance. A ring marks those that nothing beats."""
    figure = Figure(layout="constrained")
    axes = figure.subplots()
    labels = [group.label for group in section.groups]
    colours, markers = marks(len(labels))
    handles, titles, unbeaten = [], [], []
    for place in ranking.places:
        index = labels.index(place.group.label)
        x, y = place.group.mean(QUALITY) or 0.0, place.worst.value
        across = place.group.interval(QUALITY)
        axes.plot(across, [y, y], [x, x], place.worst.interval, color=colours[index], linewidth=0.8, alpha=0.6)
        handles += axes.plot(x, y, markers[index], color=colours[index], markersize=5, zorder=3)
        titles.append(place.group.title)
        if place.is_unbeaten:
            unbeaten.append((x, y))

    handles += axes.plot(*np.array(unbeaten).T, "o", color="black", fillstyle="none", markersize=10, zorder=4)
    axes.set(
        xlabel=f"{section.scores[QUALITY].title} ({section.facts['distance']})", ylabel=ranking.measure.worst_title
    )
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.locator_params(nbins=5)
    axes.margins(0.08)
    figure.set_size_inches(COLUMN, 2.3 + legend_above(figure, handles, [*titles, "nothing beats it"]))
    return figure
