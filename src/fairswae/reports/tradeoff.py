"""One score against another, such as fairness against reconstruction."""

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from fairswae.reports.comparison import Group, Section
from fairswae.reports.figures import COLUMN, legend_above, marks, paper_style
from fairswae.reports.scores import SCORES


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
    axes.set(xlabel=SCORES[across].axis or SCORES[across].title, ylabel=SCORES[up].axis or SCORES[up].title)
    axes.margins(0.12)
    axes.locator_params(nbins=5)
    axes.ticklabel_format(useOffset=False)
    for axis, score in ((axes.xaxis, across), (axes.yaxis, up)):
        if SCORES[score].percent:
            axis.set_major_formatter(PercentFormatter(1))
    figure.set_size_inches(COLUMN, 2.3 + legend_above(figure, handles, [*titles, "real images"][: len(handles)]))
    return figure


def _bounds(group: Group, score: str, mean: float) -> list[float]:
    if (spread := group.spread(score)) is not None:
        return [mean - spread, mean + spread]
    return group.runs[0].get(f"{score}_interval") or [mean, mean]
