"""Draw the manual's figures.

python scripts/draw_figures.py latents PLAIN_RUN FAIR_RUN
python scripts/draw_figures.py samples NATURAL_IMAGES_RUN
python scripts/draw_figures.py photos TRANSLATE_PHOTOS_RUN IMAGE_FOLDER/test
python scripts/draw_figures.py rare PLAIN_RUN NATURAL_IMAGES_RUN IMAGE_FOLDER
python scripts/draw_figures.py curve KAPPA2_REPORT/metrics.json MNIST_REPORT/metrics.json
"""

import json
import sys
from pathlib import Path
from typing import Any

import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from torchvision.utils import make_grid

from fairswae import load
from fairswae.data import Digits, ImageFolder
from fairswae.data.images.decoding import read_images
from fairswae.data.sets import unit_range
from fairswae.reports.figures import render, save_picture
from fairswae.reports.pictures import legend_handles, scatter_codes

FOLDER = Path(__file__).parents[1] / "docs" / "pictures"
# RL, F × 100 and W × 100 from the paper's MNIST table.
PAPER = {
    "SWAE": (3.002, 17.661, 28.512),
    "USWB": (3.195, 5.190, 12.448),
    "s-": (3.170, 2.037, 8.699),
    "us-": (2.833, 2.072, 7.780),
    "es-": (3.056, 1.760, 7.268),
}
#: Offsets in points, for the labels that would cover something.
MOVED_LABELS = {"USWB": (7, -3), "κ₂ = 0.05": (-44, -3), "κ₂ = 1.5": (-22, -14)}


def latents(plain: str, fair: str) -> Figure:
    data = Digits()
    data.setup()
    digits = data.splits["train"]
    images = digits.take(*[torch.arange(len(digits))] * 2)
    figure = Figure(figsize=(7.4, 3.4), layout="constrained")
    titles = {plain: "Plain SWAE", fair: "With the fair term"}
    for axes, (run, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
        scatter_codes(axes, load(run).encode(images), digits.labels, len(data.class_names))
        axes.set_title(title)
    figure.legend(legend_handles(len(data.class_names)), data.class_names, loc="outside right center", frameon=False)
    return figure


def samples(run: str) -> Figure:
    """The first draws at seed 0, none of them chosen."""
    model, figure = load(run), Figure(figsize=(14.6, 6.55), layout="constrained")
    _show(figure.subplots(), _drawn(model, model.class_names, 10), model.class_names)
    return figure


def photos(run: str, root: str) -> Figure:
    """The first two files of each class, as every class. Their names are printed, for the credits."""
    model, figure = load(run), Figure(figsize=(14.6, 7.85), layout="constrained")
    paths = [path for name in model.class_names for path in sorted(Path(root, name).iterdir())[:2]]
    print(*paths, sep="\n")
    real = unit_range(read_images(paths, model.image_shape))
    translations = torch.cat([real, *(model.translate(real, name) for name in model.class_names)])
    _show(figure.subplots(), translations, ["photograph", *(f"as {name}" for name in model.class_names)])
    return figure


def rare(plain: str, ours: str, root: str) -> Figure:
    """The first draws of the last three classes, and the first test image of each class as each of those three."""
    data = ImageFolder(root)
    data.setup()
    rows, names = data.splits["test"], data.class_names[-3:]
    firsts = torch.stack([(rows.labels == label).nonzero()[0, 0] for label in range(len(data.class_names))])
    real, figure = unit_range(rows.take(firsts, firsts)), Figure(figsize=(11, 4.5), layout="constrained")
    columns = figure.subplots(2, 2, height_ratios=[3, 4]).T
    for (above, below), title, run in zip(columns, ("Plain SWAE", "natural_images"), (plain, ours), strict=True):
        model = load(run)
        _show(above, _drawn(model, names, len(real)), names, f"{title}: samples")
        translations = torch.cat([real, *(model.translate(real, name) for name in names)])
        _show(below, translations, ["real", *(f"as {name}" for name in names)], f"{title}: translations")
    return figure


def _drawn(model: Any, names: list[str], count: int) -> torch.Tensor:
    torch.manual_seed(0)
    return model.sample(len(names) * count, [name for name in names for _ in range(count)])


def _show(axes: Axes, images: torch.Tensor, rows: list[str], title: str = "") -> None:
    grid = make_grid(images, len(images) // len(rows), padding=1, pad_value=1)
    axes.imshow(grid.permute(1, 2, 0), interpolation="bilinear")
    places = (torch.arange(len(rows)) + 0.5) * (images.shape[2] + 1)
    axes.set(xticks=[], yticks=places, yticklabels=rows, frame_on=False, title=title)
    axes.tick_params(length=0)


def curve(sweep: str, recipe: str) -> Figure:
    runs, seeds = (json.loads(Path(path).read_text(encoding="utf-8")) for path in (sweep, recipe))
    runs.sort(key=lambda run: run["settings"]["model.kappa2"])
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    for axes, key, column in zip(figure.subplots(1, 2), ("f_latent", "w_latent"), (1, 2), strict=True):
        ours = {f"κ₂ = {run['settings']['model.kappa2']:g}": (run["rl_paper"], 100 * run[key]) for run in runs}
        theirs = {name: (row[0], row[column]) for name, row in PAPER.items()}
        axes.plot(*zip(*ours.values(), strict=True), "o-", label=f"ours, {runs[0]['step']:,} steps")
        best = [(run["rl_paper"], 100 * run[key]) for run in seeds]
        axes.plot(*zip(*best, strict=True), "*", markersize=10, label="ours, mnist")
        axes.plot(*zip(*theirs.values(), strict=True), "s", color="gray", label="the paper, 250 epochs")
        for points, offset, colour in ((ours, (3, 11), "C0"), (theirs, (-14, -13), "gray")):
            for name, point in points.items():
                place = MOVED_LABELS.get(name, offset)
                axes.annotate(name, point, xytext=place, textcoords="offset points", fontsize=8, color=colour)
        axes.set(xlabel="rl_paper", ylabel=f"{key[0].upper()} × 100", yscale="log")
        axes.set_yticks(ticks := [0.5, 1, 2, 5, 10, 20], map(str, ticks))
        axes.minorticks_off()
        axes.margins(0.12)
    axes.legend(frameon=False, fontsize=8)
    return figure


if __name__ == "__main__":
    name, *sources = sys.argv[1:]
    figures = {"latents": latents, "samples": samples, "photos": photos, "rare": rare, "curve": curve}
    picture = render(figures[name](*sources))
    if name in ("samples", "photos", "rare"):
        picture.convert("RGB").save(FOLDER / f"{name}.jpg", quality=88)
    else:
        save_picture(picture.quantize(128), FOLDER / f"{name}.png")
