"""The latent scatter by class."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray
from PIL import Image
from torch import Tensor

from fairswae.reports.figures import COLUMN, legend_above, marks, palette, paper_style, render, wrapped

MAX_POINTS = 10_000
MAX_LEGEND = 20


def latent_picture(codes: Tensor, labels: Tensor, names: Sequence[str], title: str = "") -> Image.Image:
    """`latent_figure` in pixels."""
    return render(latent_figure(codes, labels, names, title), dpi=200)


@paper_style()
def latent_figure(codes: Tensor, labels: Tensor, names: Sequence[str], title: str = "") -> Figure:
    """Scatter (N, h) codes, coloured by their index into `names`."""
    figure = Figure(layout="constrained")
    axes = figure.subplots()
    scatter_codes(axes, codes, labels, len(names), area=0.3)
    word = "Principal component" if codes.shape[1] > 2 else "Code"
    axes.set(xlabel=f"{word} 1" + f" of {codes.shape[1]}" * (codes.shape[1] > 2), ylabel=f"{word} 2")
    axes.set_title(wrapped(title, 44), fontsize=8)
    above = legend_above(figure, _handles(len(names)), names) if len(names) <= MAX_LEGEND else 0
    figure.set_size_inches(COLUMN, 3 + above)
    return figure


def scatter_codes(axes: Axes, codes: Tensor, labels: Tensor, classes: int, area: float = 1.0) -> None:
    """Draw codes in random order, so that no class hides another. Above 2-D, show the principal plane."""
    order = np.random.default_rng(0).permutation(len(codes))[:MAX_POINTS]
    points, indices = _to_plane(codes.double().numpy()[order]), labels.numpy()[order]
    colours, markers = _marks(classes)
    style = {"s": area * np.clip(20_000 / len(order), 3, 16), "linewidths": 0, "alpha": 0.8, "rasterized": True}
    for marker in np.unique(markers):
        rows = markers[indices] == marker
        axes.scatter(points[rows, 0], points[rows, 1], c=colours[indices[rows]], marker=marker, **style)
    axes.set_aspect("equal", adjustable="datalim")
    if codes.shape[1] > 2:
        axes.set_xlabel(f"first two principal components of {codes.shape[1]}")


def add_legend(figure: Figure, names: Sequence[str]) -> None:
    """Name the colours beside the plot, if they are few enough to tell apart."""
    if len(names) <= MAX_LEGEND:
        labels = [wrapped(name, 20) for name in names]
        figure.legend(_handles(len(names)), labels, loc="outside right center", frameon=False)


def _marks(classes: int) -> tuple[NDArray[np.float64], NDArray[np.str_]]:
    """Ten colours can be told apart, so the next ten classes get them again, as triangles."""
    if classes > MAX_LEGEND:
        return palette(classes), np.full(classes, "o")
    return marks(classes)[0], np.where(np.arange(classes) < 10, "o", "^")


def _handles(classes: int) -> list[Line2D]:
    pairs = zip(*_marks(classes), strict=True)
    return [Line2D([], [], marker=marker, markersize=5, linestyle="", color=colour) for colour, marker in pairs]


def _to_plane(codes: NDArray[np.float64]) -> NDArray[np.float64]:
    if codes.shape[1] > 2:
        codes = codes @ np.linalg.svd(codes - codes.mean(0), full_matrices=False).Vh[:2].T
    return np.pad(codes, [(0, 0), (0, 2 - codes.shape[1])])
