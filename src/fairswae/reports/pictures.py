"""Figures of a model's images and codes: labelled rows of images, and the scatter of the codes by class."""

from collections.abc import Sequence

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path
from numpy.typing import NDArray
from PIL import Image
from torch import Tensor
from torch.nn.functional import interpolate

from fairswae.data.sets import unit_range
from fairswae.reports.figures import (
    COLUMN,
    LINE,
    legend_above,
    lines,
    marks,
    palette,
    paper_style,
    render,
    to_bytes,
    wrapped,
)

#: Tiles are brought to about this many pixels: by a whole factor, so that no viewer blurs them, or down.
TILE = 128
MAX_POINTS = 10_000
MAX_LEGEND = 20


@paper_style()
def image_rows(rows: Sequence[tuple[str, Tensor]], title: str, columns: Sequence[str] = ()) -> Figure:
    """Rows of (n, C, H, W) images, each with its label. A row may be short or empty. `columns` labels those."""
    tiles = [_tiles(images) for _, images in rows]
    height, width = tiles[0].shape[1:3]
    gap, count = max(width // 24, 1), max(map(len, tiles))
    labels, heading, tops = (
        [wrapped(label, 18) for label, _ in rows],
        wrapped(title, 48),
        [wrapped(c, 22) for c in columns],
    )
    inches = min((COLUMN - 0.2 - _widest(labels)) / count, 0.8) / (width + gap)  # of one pixel
    steps = [max(height + gap, round(LINE * lines(label) / inches)) for label in labels]
    centres = np.cumsum(steps) - np.divide(steps, 2)
    sheet = np.full((sum(steps), count * (width + gap), 3), 255, np.uint8)
    for centre, row in zip(centres, tiles, strict=True):
        for place, tile in enumerate(row):
            top, left = int(centre - height / 2), place * (width + gap)
            sheet[top : top + height, left : left + width] = tile

    longest = _widest(tops)
    turned = longest > width * inches
    below = longest if turned else LINE * max(map(lines, tops), default=0)
    tall = len(sheet) * inches + LINE * lines(heading) + below + 0.25
    figure = Figure(figsize=(COLUMN, tall), layout="compressed")
    figure.suptitle(heading)
    axes = figure.subplots()
    axes.imshow(sheet, interpolation="none")
    axes.set_yticks(centres, labels)
    axes.set_xticks((np.arange(len(tops)) + 0.5) * (width + gap), tops, rotation=90 if turned else 0)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    for centre, row in zip(centres, tiles, strict=True):
        if not len(row):
            axes.text(gap, centre, "none", verticalalignment="center", style="italic", color="0.35")
    return figure


def reconstructions_figure(originals: Tensor, copies: Tensor, names: Sequence[str]) -> Figure:
    """Images above their reconstructions, with each one's class. Long names get a row each."""
    if max(map(len, names)) <= 22:
        return image_rows([("real", originals), ("decoded", copies)], "Reconstructions", names)
    pairs = torch.stack([unit_range(originals), unit_range(copies)], 1)
    return image_rows(list(zip(names, pairs, strict=True)), "Reconstructions", ["real", "decoded"])


def _widest(labels: Sequence[str]) -> float:
    """The inches that the longest line of these labels takes."""
    each = (line for label in labels for line in label.splitlines())
    points = (text_to_path.get_text_width_height_descent(line, FontProperties(), ismath=False)[0] for line in each)
    return max(points, default=0) / 72


def _tiles(images: Tensor) -> np.ndarray:
    """(n, H, W, 3) bytes of a size that is easy to look at."""
    images = unit_range(images[:, :3] if images.shape[1] >= 3 else images[:, :1].expand(-1, 3, -1, -1)).cpu()
    if (side := max(images.shape[2:])) > 2 * TILE:
        size = [max(2 * TILE * length // side, 1) for length in images.shape[2:]]
        images = interpolate(images, size, mode="area") if len(images) else images.new_zeros(0, 3, *size)
    zoom = max(TILE // side, 1)
    return to_bytes(images).permute(0, 2, 3, 1).numpy().repeat(zoom, 1).repeat(zoom, 2)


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
    above = legend_above(figure, legend_handles(len(names)), names) if len(names) <= MAX_LEGEND else 0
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


def _marks(classes: int) -> tuple[NDArray[np.float64], NDArray[np.str_]]:
    """Ten colours can be told apart, so the next ten classes get them again, as triangles."""
    if classes > MAX_LEGEND:
        return palette(classes), np.full(classes, "o")
    return marks(classes)[0], np.where(np.arange(classes) < 10, "o", "^")


def legend_handles(classes: int) -> list[Line2D]:
    pairs = zip(*_marks(classes), strict=True)
    return [Line2D([], [], marker=marker, markersize=5, linestyle="", color=colour) for colour, marker in pairs]


def _to_plane(codes: NDArray[np.float64]) -> NDArray[np.float64]:
    if codes.shape[1] > 2:
        codes = codes @ np.linalg.svd(codes - codes.mean(0), full_matrices=False).Vh[:2].T
    return np.pad(codes, [(0, 0), (0, 2 - codes.shape[1])])
