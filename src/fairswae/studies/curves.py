"""A study's trade-off: one score against another, with a curve through each method's settings."""

import difflib
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from statistics import fmean, stdev
from typing import Any, NamedTuple

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from fairswae._support.errors import require
from fairswae.formats.tables.spreadsheet import write_csv
from fairswae.reports.figures import marks, paper_style, plain, render, save_picture, save_vectors
from fairswae.reports.scores import Score

NAME = "frontier"


class Point(NamedTuple):
    """One setting of a method. Each list has a value for each seed."""

    row: str
    xs: list[float]
    ys: list[float]


def check_axes(axes: Sequence[Any], known: Mapping[str, Score]) -> None:
    """Refuse a study's `plot` before anything is trained.

    Args:
        axes: The scores across and up.
        known: The scores that the report will have.
    """
    require(len(set(axes)) == len(axes) == 2, "a study's plot takes two different scores, such as [class_accuracy, rl]")
    for score in map(str, axes):
        close = difflib.get_close_matches(score, known, n=1)
        hint = f"Did you mean {close[0]}?" if close else f"Choose from {', '.join(known)}"
        require(score in known, f"a study cannot plot {score!r}. {hint}")


def collect_curves(
    runs: Mapping[str, Sequence[Mapping[str, Any]]], methods: Mapping[str, Sequence[str]], axes: Sequence[str]
) -> dict[str, list[Point]]:
    """Gather each method's points. A run that lacks one of the scores is left out.

    Args:
        runs: For each row of the study, its seeds' results.
        methods: Each method's rows, in the order of the study.
        axes: The scores across and up.

    Returns:
        The points of each method that has any.
    """
    x, y = axes
    curves: dict[str, list[Point]] = {}
    for method, rows in methods.items():
        for row in rows:
            scored = [run for run in runs.get(row, ()) if run.get(x) is not None and run.get(y) is not None]
            if scored:
                point = Point(row, [run[x] for run in scored], [run[y] for run in scored])
                curves.setdefault(method, []).append(point)
    return curves


def write_curves(curves: Mapping[str, Sequence[Point]], axes: Mapping[str, Score], folder: Path) -> Path:
    """Write the figure as PNG, PDF and SVG, and its numbers as CSV.

    Args:
        curves: Each method's points.
        axes: The two scores by their keys, across and then up.
        folder: Gets the files.

    Returns:
        The path of the PNG file.
    """
    header = ["method", "row", "seeds", *(f"{key}{end}" for key in axes for end in ("", "_std"))]
    rows = []
    for method, points in curves.items():
        for point in points:
            rows.append([method, point.row, len(point.xs), *_mean_and_std(point.xs), *_mean_and_std(point.ys)])
    write_csv(folder / f"{NAME}.csv", header, rows)

    draw = partial(curves_figure, curves, axes)
    save_vectors(draw, folder / NAME)
    with paper_style():
        save_picture(render(draw(), dpi=150), folder / f"{NAME}.png")
    return folder / f"{NAME}.png"


def curves_figure(curves: Mapping[str, Sequence[Point]], axes: Mapping[str, Score]) -> Figure:
    """Draw the means over the seeds, with their standard deviations as bars.

    Args:
        curves: Each method's points, which are joined in their order.
        axes: The two scores by their keys, across and then up.
    """
    figure = Figure(figsize=(6.4, 3.6), layout="constrained")
    plot = figure.subplots()
    handles: list[Any] = []
    for points, colour, marker in zip(curves.values(), *marks(len(curves)), strict=True):
        xs, x_errors = zip(*(_mean_and_std(point.xs, 0.0) for point in points), strict=True)
        ys, y_errors = zip(*(_mean_and_std(point.ys, 0.0) for point in points), strict=True)
        style = {"color": colour, "marker": marker, "markersize": 4, "linewidth": 1.2, "elinewidth": 0.6}
        handles.append(plot.errorbar(xs, ys, y_errors, x_errors, **style))

    for axis, (key, score) in zip((plot.xaxis, plot.yaxis), axes.items(), strict=True):
        axis.set_label_text(f"{score.meaning[0].upper()}{score.meaning[1:]} ({key})", wrap=True)
        if score.percent:
            axis.set_major_formatter(PercentFormatter(1, decimals=0))
    plot.grid(color="0.92")
    figure.legend(handles, [plain(method or "the study") for method in curves], loc="outside right upper")
    return figure


def _mean_and_std(values: Sequence[float], of_one: Any = "") -> tuple[float, Any]:
    return fmean(values), stdev(values) if len(values) > 1 else of_one
