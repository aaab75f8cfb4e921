"""The latent scatter by class."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray
from PIL import Image
from torch import Tensor

from fairswae.reports.figures import palette, plain, render

MAX_POINTS = 10_000
MAX_LEGEND = 20


def latent_picture(codes: Tensor, labels: Tensor, names: Sequence[str], title: str = "") -> Image.Image:
    """Scatter (N, h) codes, coloured by their index into `names`."""
    figure = Figure(figsize=(6.4, 5.2), layout="constrained")
    axes = figure.subplots()
    scatter_codes(axes, codes, labels, len(names))
    axes.set_title(plain(title, 70), fontsize=11)
    add_legend(figure, names)
    return render(figure)


def scatter_codes(axes: Axes, codes: Tensor, labels: Tensor, classes: int) -> None:
    """Draw codes in random order, so that no class hides another. Above 2-D, show the principal plane."""
    order = np.random.default_rng(0).permutation(len(codes))[:MAX_POINTS]
    points = _to_plane(codes.double().numpy()[order])
    colours = palette(classes)[labels.numpy()[order]]
    axes.scatter(points[:, 0], points[:, 1], c=colours, s=np.clip(20_000 / len(order), 3, 16), linewidths=0, alpha=0.8)
    axes.set_aspect("equal", adjustable="datalim")
    if codes.shape[1] > 2:
        axes.set_xlabel(f"first two principal components of {codes.shape[1]}")


def add_legend(figure: Figure, names: Sequence[str]) -> None:
    """Name the colours beside the plot, if they are few enough to tell apart."""
    if len(names) <= MAX_LEGEND:
        marks = [Line2D([], [], marker="o", linestyle="", color=colour) for colour in palette(len(names))]
        figure.legend(marks, [plain(name, 20) for name in names], loc="outside right center", frameon=False)


def _to_plane(codes: NDArray[np.float64]) -> NDArray[np.float64]:
    if codes.shape[1] > 2:
        codes = codes @ np.linalg.svd(codes - codes.mean(0), full_matrices=False).Vh[:2].T
    return np.pad(codes, [(0, 0), (0, 2 - codes.shape[1])])
