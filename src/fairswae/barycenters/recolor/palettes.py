"""A photo's colours as a small weighted cloud."""

import numpy as np

from fairswae.barycenters.measures import Array, Measure
from fairswae.errors import require
from fairswae.formats.images import Picture

PALETTE_SIZE = 1024
MAX_SAMPLE = 2**18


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
