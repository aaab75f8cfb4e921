"""Keeping a photo's brightness, and keeping light things lighter than dark ones."""

import numpy as np

from fairswae.barycenters.measures import Array, Measure

# The shares of linear red, green and blue in the luminance of sRGB.
LUMINANCE = np.array([0.2126, 0.7152, 0.0722])


def luminance(colours: Array) -> Array:
    """The light that (..., 3) sRGB colours give off, from 0 to 1. CIE lightness is a function of it."""
    return np.where(colours <= 0.04045, colours / 12.92, ((colours + 0.055) / 1.055) ** 2.4) @ LUMINANCE


def relit(colours: Array, wanted: Array) -> Array:
    """Each colour mixed with black or with white until it has the wanted luminance. That keeps hue and gamut."""
    brighter = (luminance(colours) < wanted)[..., None]
    dark, light = np.where(brighter, colours, 0), np.where(brighter, 1, colours)
    for _ in range(30):
        middle = (dark + light) / 2
        below = (luminance(middle) < wanted)[..., None]
        dark, light = np.where(below, middle, dark), np.where(below, light, middle)
    return (dark + light) / 2


def lit_like(palette: Measure, source: Measure) -> Measure:
    """A palette with the brightness of `source`, rank by rank: its shadows are as dark, its highlights as light."""

    def ranked(measure: Measure) -> tuple[Array, Array, Array]:
        levels, level = np.unique(luminance(measure.points), return_inverse=True)
        masses = np.bincount(level, measure.masses)
        ranks = masses.cumsum() - masses / 2
        return ranks[level], ranks, levels

    return palette.moved(relit(palette.points, np.interp(ranked(palette)[0], *ranked(source)[1:])))


def without_grey_reversals(table: Array) -> Array:
    """A lookup table in which no channel falls from black to white, by trilinear or tetrahedral interpolation.

    Along the diagonal of a cell, trilinear interpolation is a cubic Bézier curve. Its control points are the means
    of the corners that are 0, 1, 2 and 3 steps from the darkest, so it is enough that those means rise.
    """
    table, floor, one = table.copy(), table[0, 0, 0], np.eye(3, dtype=int)
    for cell in range(len(table) - 1):
        for steps in (one, 1 - one, np.ones((1, 3), int)):
            nodes = tuple((cell + steps).T)
            mean = table[nodes].mean(0)
            table[nodes] += (1 - table[nodes]) * (floor - mean).clip(0) / np.maximum(1 - mean, 1e-12)
            floor = np.maximum(floor, mean)
    return table
