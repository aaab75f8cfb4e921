"""Colour harmonization (section 4.3): the barycenter of k-means palettes, started at the source's."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from PIL import Image
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits

from fairswae._support.digests import digest
from fairswae._support.errors import require
from fairswae.barycenters.measures import Array, checked_count
from fairswae.barycenters.tasks.base import BarycenterTask, Inputs, file_names
from fairswae.formats.images.reading import Picture, open_image
from fairswae.reports.clouds import palette_picture
from fairswae.reports.figures import render, save_picture

PHOTOS = Path(__file__).parents[2] / "assets"
SAMPLE_SOURCE = PHOTOS / "pagoda.jpg"
SAMPLE_TARGETS = (PHOTOS / "coffee.jpg", PHOTOS / "cat.jpg", PHOTOS / "rocket.jpg")
MAX_COLORS = 10_000
CLUSTERED_PIXELS = 200_000
PREVIEW_SIDE = 600


class ColorBarycenter(BarycenterTask):
    """Recolours a photo by the paper's method: each pixel takes the new colour of its k-means centre.

    Scores are between the palettes, on the 0 to 255 scale.

    Args:
        source: The photo to recolour. A sample photo by default.
        targets: Two or more photos whose colours it should be equally near to. Three sample photos by default.
        colors: The centres in each palette. They weigh alike, however many pixels each stands for.
    """

    fixed_by_checkpoint = (*BarycenterTask.fixed_by_checkpoint, "colors")
    limits = (0.0, 255.0)

    def __init__(
        self, source: str | None = None, targets: Sequence[str] | None = None, colors: int = 3000, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        enough = targets is None or (len(targets) >= 2 and not isinstance(targets, str))
        require(enough, "targets must be a list of two or more photos")
        self.source, self.targets, self.colors = source, targets, checked_count(colors, "colors", MAX_COLORS)

    def inputs(self) -> Inputs:
        paths = [Path(path).expanduser() for path in (self.source or SAMPLE_SOURCE, *(self.targets or SAMPLE_TARGETS))]
        self._source_path, self._previews, samples = paths[0], [], []
        for path in paths:
            photo = open_image(path)
            samples.append(_visible_sample(photo, path))
            self._previews.append(_preview(photo))
        self._digest = digest(map(torch.tensor, samples))
        start, *palettes = (_palette(sample, self.colors) for sample in samples)
        return Inputs(palettes, file_names(map(str, paths[1:])), start)

    def inputs_digest(self) -> str:
        return self._digest

    # k-means may end elsewhere on another machine, and row i must go on standing for the same pixels.
    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        checkpoint["palettes"] = torch.tensor(np.stack([self.given.start, *self.given.marginals]))

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        start, *palettes = checkpoint["palettes"].numpy()
        self._adopt(Inputs(palettes, self.names, start), self.barycenter.dtype)

    def picture(self, points: Array) -> Image.Image:
        photos = [*map(_as_image, self._previews), self._recolored(self._previews[0], points)]
        palettes = [self.given.start, *self.given.marginals, points]
        return render(palette_picture(photos, palettes, ["source", *self.names, "result"]))

    def write(self, points: Array, folder: Path) -> None:
        super().write(points, folder)
        save_picture(self._recolored(open_image(self._source_path), points), folder / "harmonized.png")

    def _recolored(self, photo: Picture, palette: Array) -> Image.Image:
        centres, colours = KDTree(self.given.start), np.rint(palette).astype(np.uint8)
        rows = [colours[centres.query(_levels(row))[1]] for row in photo.pixels]
        return _as_image(Picture(np.stack(rows), photo.alpha))


def _levels(values: np.ndarray) -> Array:
    """8- or 16-bit values on the 0 to 255 scale."""
    return values / (np.iinfo(values.dtype).max / 255)


def _as_image(photo: Picture) -> Image.Image:
    layers = [layer for layer in photo if layer is not None]
    return Image.fromarray(np.dstack([a if a.dtype == np.uint8 else (a >> 8).astype(np.uint8) for a in layers]))


def _preview(photo: Picture) -> Picture:
    stride = -(-max(photo.pixels.shape) // PREVIEW_SIDE)
    pixels, alpha = photo
    return Picture(pixels[::stride, ::stride].copy(), None if alpha is None else alpha[::stride, ::stride].copy())


def _visible_sample(photo: Picture, path: Path) -> Array:
    pixels = photo.pixels.reshape(-1, 3) if photo.alpha is None else photo.pixels[photo.alpha > 0]
    require(len(pixels), f"{path} is fully transparent")
    if len(pixels) > CLUSTERED_PIXELS:
        pixels = pixels[np.random.default_rng(0).choice(len(pixels), CLUSTERED_PIXELS, replace=False)]
    return _levels(pixels)


def _palette(pixels: Array, count: int) -> Array:
    """`count` k-means centres. A photo with fewer colours than that repeats them."""
    from sklearn.cluster import MiniBatchKMeans  # slow to import

    distinct = np.unique(pixels, axis=0)
    if len(distinct) <= count:
        return np.resize(distinct, (count, 3))
    with threadpool_limits(1):  # sums in one order, so that all ranks find the same centres
        return MiniBatchKMeans(count, random_state=0).fit(pixels).cluster_centers_
