"""A barycenter beside its marginals."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from numpy.typing import ArrayLike, NDArray
from PIL import Image

from fairswae._support.errors import require
from fairswae.reports.figures import palette, plain

MAX_SHOWN = 6000  # points of one cloud
MAX_PANELS = 11  # marginals of 3-D clouds
UP_AXES = ("x", "y", "z", "-x", "-y", "-z")
# Scans and CAD have z up, and graphics y. Few files say which they follow, so both are drawn.
USUAL_UP_AXES = ("z", "y")


def check_up_axis(up: str | None) -> None:
    require(up is None or up in UP_AXES, f"up must be one of {', '.join(UP_AXES)}, got {up!r:.20}")


def cloud_picture(
    marginals: Sequence[ArrayLike], barycenter: ArrayLike, names: Sequence[str] | None = None, up: str | None = None
) -> Figure:
    """Draw (n, d) clouds: 1-D as histograms, 2-D in one plot, 3-D side by side, more on two principal axes.

    `up` is the axis that points up in 3-D clouds. By default they are drawn twice, with z up and with y up.
    """
    clouds = [_thinned(cloud) for cloud in [*marginals, barycenter]]
    names = names or [f"marginal {number + 1}" for number in range(len(marginals))]
    labels = [plain(str(name)) for name in [*names, "barycenter"]]
    colours = [*palette(len(marginals)), "black"]
    dim = clouds[0].shape[1]
    if dim == 3:
        return _side_by_side(clouds, labels, colours, [up] if up else USUAL_UP_AXES)
    figure = Figure(figsize=(8, 5.5), layout="constrained")
    axes = figure.subplots()
    if dim > 3:
        clouds = _on_principal_axes(clouds)
        axes.set(xlabel="first principal axis", ylabel="second principal axis")
    if dim == 1:
        edges = np.histogram_bin_edges(np.concatenate(clouds), 80)
        shares = [np.histogram(cloud, edges)[0] / len(cloud) for cloud in clouds]
        marks: list[Any] = [axes.stairs(s, edges, color=c, linewidth=1.5) for s, c in zip(shares, colours, strict=True)]
        axes.set_ylabel("share of the points")
    else:
        marks = [axes.scatter(*cloud.T, **_dots(cloud, c)) for cloud, c in zip(clouds, colours, strict=True)]
        axes.set_aspect("equal", "datalim")
    listed = [*range(min(len(marginals), 20)), -1]
    legend = figure.legend([marks[k] for k in listed], [labels[k] for k in listed], loc="outside right upper")
    for handle in legend.legend_handles:
        if isinstance(handle, PathCollection):
            handle.set_sizes([30])
    return figure


def palette_picture(photos: Sequence[Image.Image], palettes: Sequence[NDArray], names: Sequence[str]) -> Figure:
    """Draw photos in a row, each above its (n, 3) colours, 0 to 255, by their red and blue."""
    shown = [*range(min(len(photos) - 1, MAX_PANELS)), -1]
    figure = Figure(figsize=(3.2 * len(shown), 5.4), layout="constrained")
    for k, (above, below) in zip(shown, figure.subplots(2, len(shown)).T, strict=True):
        above.imshow(photos[k])
        above.set_axis_off()
        above.set_title(plain(names[k]), fontsize="medium")
        below.scatter(*palettes[k].T[::2], **_dots(palettes[k], palettes[k].clip(0, 255) / 255))
        below.set(xlim=(0, 255), ylim=(0, 255), xlabel="red", ylabel="blue", aspect="equal")
    return figure


def _side_by_side(clouds: list[NDArray], labels: list[str], colours: list[Any], ups: Sequence[str]) -> Figure:
    """One panel for each cloud and up axis, each about its own middle and all at one scale."""
    shown = [*range(min(len(clouds) - 1, MAX_PANELS)), -1]
    columns = min(len(shown), 4)
    rows = math.ceil(len(shown) / columns) * len(ups)
    figure = Figure(figsize=(3.2 * columns, 3.3 * rows), layout="constrained")
    if len(shown) < len(clouds):
        figure.suptitle(f"The first {MAX_PANELS} of {len(clouds) - 1} marginals")
    shapes = [clouds[k] - (clouds[k].min(0) + clouds[k].max(0)) / 2 for k in shown]
    reach = max(np.abs(shape).max() for shape in shapes) or 1.0
    for (place, (k, shape)), (view, up) in product(enumerate(zip(shown, shapes, strict=True)), enumerate(ups)):
        row, column = divmod(place, columns)
        panel = (row * len(ups) + view) * columns + column + 1
        axes = figure.add_subplot(rows, columns, panel, projection="3d", xlim=(-1, 1), ylim=(-1, 1), zlim=(-1, 1))
        axes.scatter(*_upright(shape / reach, up).T, **_dots(shape, colours[k]), clip_on=False)
        axes.set_box_aspect((1, 1, 1), zoom=1.3)
        axes.set_axis_off()
        if view == 0:
            axes.set_title(labels[k], fontsize="medium")
        if column == 0:
            axes.text2D(0, 0.5, f"{up} up", transform=axes.transAxes, rotation=90, va="center", color="dimgrey")
    return figure


def _upright(points: NDArray, up: str) -> NDArray:
    """The points turned, never mirrored, so that `up` is their last axis."""
    x, y, z = points.T
    turned = np.stack({"x": (y, z, x), "y": (x, -z, y), "z": (x, y, z)}[up[-1]], 1)
    return turned * (1, -1, -1) if up.startswith("-") else turned


def _thinned(cloud: Any) -> NDArray[np.float64]:
    points = np.asarray(cloud.detach().cpu().double() if hasattr(cloud, "detach") else cloud)
    if len(points) > MAX_SHOWN:
        points = points[np.random.default_rng(0).choice(len(points), MAX_SHOWN, replace=False)]
    return points.reshape(len(points), -1).astype(np.float64)


def _on_principal_axes(clouds: list[NDArray]) -> list[NDArray]:
    together = np.concatenate(clouds)
    middle = together.mean(0)
    axes = np.linalg.svd(together - middle, full_matrices=False).Vh[:2]
    return [(cloud - middle) @ axes.T for cloud in clouds]


def _dots(cloud: NDArray, colour: Any) -> dict[str, Any]:
    return {"color": colour, "s": float(np.clip(6000 / len(cloud), 1.5, 16)), "linewidths": 0}
