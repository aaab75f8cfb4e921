"""Recolouring a photo, from files to a file."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fairswae._support.errors import require
from fairswae._support.files import check_outputs
from fairswae._support.progress import progress
from fairswae.barycenters.descent import Reduction
from fairswae.barycenters.measures import Array, Measure
from fairswae.barycenters.recolor import color_map
from fairswae.barycenters.recolor.color_map import lit_like
from fairswae.barycenters.refinement import match
from fairswae.formats.images.reading import Picture, open_image
from fairswae.formats.images.writing import check_photo_format, save_photo, write_cube

PALETTE_SIZE = 1024
MAX_SAMPLE = 2**18


class Harmonized(NamedTuple):
    """W₂² on the 0–255 scale, estimated from palettes: to each target before and after, and back to the source.

    With `keep_brightness`, the targets are first brought to the brightness of the source.
    """

    before: list[float]
    after: list[float]
    moved: float


def harmonize(
    source: str | Path,
    targets: Sequence[str | Path],
    output: str | Path,
    objective: Reduction | None = None,
    *,
    strength: float = 1.0,
    lut: str | Path | None = None,
    keep_brightness: bool = False,
) -> Harmonized:
    """Write the recoloured photo, its LUT, or both. The arguments are those of `fairswae harmonize`."""
    require(len(targets) > 1, "give a source and at least two targets. To match one photo, name it twice")
    require(0 <= strength <= 1, f"--strength must be from 0 to 1, got {strength:g}")
    require(lut is None or _is_cube(lut), f"cannot write {lut}: the name of a LUT must end in .cube")
    photo, lut = (None, output) if lut is None and _is_cube(output) else (output, lut)
    if photo is not None:
        check_photo_format(photo)
    check_outputs([name for name in (photo, lut) if name], [source, *targets])
    picture = open_image(source)
    if photo:
        check_photo_format(photo, picture)
    own = palette_of(picture, str(source))
    others = [palette_of(open_image(name), name) for name in progress(targets, "Reading", unit="file", leave=False)]
    if keep_brightness:  # or else the target that differs most in brightness would decide the colours alone
        others = [lit_like(other, own) for other in others]
    table = color_map.fit_table(own, others, objective, strength, show=True, keep_brightness=keep_brightness)
    picture = picture._replace(pixels=color_map.apply_table(table, picture.pixels, show=True))
    if photo:
        save_photo(photo, picture)
    if lut:
        write_cube(lut, table)
    moved, *after = (match(palette_of(picture), [own, *others]).distances * 255**2).tolist()
    return Harmonized((match(own, others).distances * 255**2).tolist(), after, moved)


def _is_cube(name: str | Path) -> bool:
    return Path(name).suffix.lower() == ".cube"


def palette_of(picture: Picture, name: str = "the image") -> Measure:
    """At most PALETTE_SIZE colours in [0, 1]³, each with the share of the picture that it stands for."""
    return _quantise(_visible_colours(picture, name), PALETTE_SIZE)


def _visible_colours(picture: Picture, name: str) -> Measure:
    """The visible pixels in [0, 1]³, or a fixed sample of them, each weighed by its opacity."""
    pixels = picture.pixels.reshape(-1, 3)
    visible = None if picture.alpha is None else np.flatnonzero(picture.alpha)
    count = len(pixels if visible is None else visible)
    require(count, f"{name} is fully transparent, so it has no colours")
    size = min(count, MAX_SAMPLE)
    edges = np.arange(size + 1) * count // size
    chosen = np.random.default_rng(0).integers(edges[:-1], edges[1:])  # a regular step could echo a pattern
    chosen = chosen if visible is None else visible[chosen]
    opacity = np.ones(size) if picture.alpha is None else picture.alpha.reshape(-1)[chosen].astype(np.float64)
    return Measure(pixels[chosen] / np.iinfo(pixels.dtype).max, opacity / opacity.sum())


def _quantise(colours: Measure, size: int) -> Measure:
    """At most `size` means of colours. The boxes that hold the most variance are halved, again and again."""
    channels, masses = np.ascontiguousarray(colours.points.T), colours.masses
    box, everyone = np.zeros(colours.size, np.intp), np.arange(colours.size)
    moments = channels * masses, channels**2 * masses

    def sums(rows: Array) -> Array:
        return np.stack([np.bincount(box, row) for row in rows], 1)

    while True:
        mass = sums(masses[None])[:, 0]
        means = sums(moments[0]) / mass[:, None]
        variances = sums(moments[1]) / mass[:, None] - means**2
        errors = np.where(variances.max(1) > 1e-9, variances.max(1) * mass, 0)  # less may be rounding
        count = min(size - len(mass), int(np.count_nonzero(errors)), len(mass) // 2 + 1)
        if count == 0:
            return Measure(means, mass)
        halved, axis = np.argsort(-errors, kind="stable")[:count], variances.argmax(1)
        upper = np.arange(len(mass))
        upper[halved] = len(mass) + np.arange(count)
        box = np.where(channels[axis[box], everyone] > means[box, axis[box]], upper[box], box)
