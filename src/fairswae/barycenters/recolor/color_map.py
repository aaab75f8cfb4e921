"""A smooth colour map that takes one palette to the barycenter of several others.

The map adds to each colour an affine term and a grid of wide bumps, so it is linear in its coefficients. While the
transport plans stay fixed, each target therefore has a best map, and the objective picks a blend of those. The
blend is held to the maps in which every channel rises as a colour gets lighter.
"""

from collections.abc import Sequence

import numpy as np
import torch
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls
from torch.nn.functional import grid_sample

from fairswae._support.errors import require
from fairswae._support.progress import progress
from fairswae.barycenters.blending import best_blend
from fairswae.barycenters.descent import Reduction
from fairswae.barycenters.free_support import checked_objective
from fairswae.barycenters.measures import Array, Measure
from fairswae.barycenters.refinement import match

TABLE_SIZE = 33
BUMPS = 6  # along each channel
# Colours nearer than this are not told apart at any price: that would turn a sky's noise and steps into bands.
GRAIN = 0.05
# The price of a bump. It keeps the map affine among colours that the photo lacks.
STIFFNESS = 2e-3
# When grey is added to a colour, each channel of the result gains at least this share of it.
MIN_SLOPE = 0.1
SLOPE_LEVELS, SLOPE_ROUNDS = 7, 8
MAX_ROUNDS = 12
# Rounds end once the colours move less than this share of their squared distance to the targets.
TOLERANCE = 2e-4
# The shares of linear red, green and blue in the luminance of sRGB.
LUMINANCE = np.array([0.2126, 0.7152, 0.0722])


def fit_table(
    source: Measure,
    targets: Sequence[Measure],
    objective: Reduction | None = None,
    strength: float = 1.0,
    show: bool = False,
    keep_brightness: bool = False,
) -> Array:
    """The map as a lookup table: `table[b, g, r]` is the new colour of that node, in [0, 1]."""
    require(0 <= strength <= 1, f"strength must be from 0 to 1, got {strength}")
    objective, masses = checked_objective(objective), source.masses
    terms = _terms(source.points)
    # In these coordinates, a map's squared error plus its price is a plain sum of squares.
    root = cholesky((terms.T * masses) @ terms + _prices(source), lower=True)
    basis = solve_triangular(root, terms.T, lower=True).T
    rising, place, state = _Rising(root), np.zeros((len(root), 3)), None

    def finished(colours: Array, shifts: Array) -> Array:
        mapped = (colours + shifts).clip(0, 1)
        return relit(mapped, luminance(colours)) if keep_brightness else mapped

    for _ in progress(iter(range(MAX_ROUNDS)), "Fitting the map", unit="round", leave=False, disable=not show):
        shifts = basis @ place
        state = match(source.moved(finished(source.points, shifts)), targets, state)
        price = np.square(place).sum() - masses @ np.square(shifts).sum(1)
        best_maps = (basis.T * masses) @ (state.targets - source.points)
        constants = state.distances + price - np.square(place - best_maps).sum((1, 2))
        place, before = rising.best_blend(best_maps, constants, objective), place
        if np.square(place - before).sum() <= TOLERANCE * state.distances.mean() + 1e-12:
            break
    coefficients, nodes = solve_triangular(root.T, place), _grid(TABLE_SIZE)
    shifts = np.stack([_terms(plane.reshape(-1, 3)) @ coefficients for plane in nodes]).reshape(nodes.shape)
    return without_grey_reversals(finished(nodes, strength * ((nodes + shifts).clip(0, 1) - nodes)))


class _Rising:
    """The maps with at least MIN_SLOPE, on the grey axis and on a grid of colours. They form a convex cone."""

    def __init__(self, root: Array) -> None:
        greys = np.linspace(0, 1, TABLE_SIZE)[:, None].repeat(3, 1)
        colours, step = np.r_[greys, _grid(SLOPE_LEVELS).reshape(-1, 3)], 1e-3
        self.slopes = solve_triangular(root, (_terms(colours + step) - _terms(colours - step)).T, lower=True) / step
        self.tip = root[1:4].T * (MIN_SLOPE - 1)  # the map that only flattens the contrast
        self.push = np.zeros_like(self.tip)

    def best_blend(self, maps: Array, constants: Array, objective: Reduction) -> Array:
        """The best of these maps, by dual ascent on the push that brings the best blend back into the cone."""
        for _ in range(SLOPE_ROUNDS):
            tilted = constants - 2 * (maps * self.push).sum((1, 2)) + 2 * (maps.mean(0) * self.push).sum()
            free = best_blend(maps + self.push, tilted, np.ones(len(self.tip)), objective) - self.push
            before, self.push = self.push, np.stack([self._push(channel) for channel in (free - self.tip).T], 1)
            if np.square(self.push - before).sum() <= 1e-4 * np.square(self.push).sum():
                break
        return free + self.push

    def _push(self, offset: Array) -> Array:
        """The shortest way from a point to the cone, for one channel."""
        return self.slopes @ nnls(self.slopes, -offset, maxiter=100 * len(offset))[0]


def apply_table(table: Array, pixels: np.ndarray, show: bool = False) -> np.ndarray:
    """Look up (..., 3) pixels of 8 or 16 bits, trilinearly. The result has their shape and depth."""
    top, flat = np.iinfo(pixels.dtype).max, pixels.reshape(-1, 3)
    volume = torch.from_numpy(table * top).float().permute(3, 0, 1, 2)[None]
    result, step = np.empty_like(flat), 2**18
    for start in progress(range(0, len(flat), step), "Recolouring", unit="block", leave=False, disable=not show):
        where = torch.from_numpy(flat[start : start + step].astype(np.float32)).mul_(2 / top).sub_(1)
        found = grid_sample(volume, where.view(1, 1, 1, -1, 3), padding_mode="border", align_corners=True)
        result[start : start + step] = found.view(3, -1).round_().numpy().T
    return result.reshape(pixels.shape)


def _grid(size: int) -> Array:
    """(size, size, size, 3) evenly spaced colours, with red along the last axis."""
    levels = np.linspace(0, 1, size)
    return np.stack(np.meshgrid(levels, levels, levels, indexing="ij")[::-1], -1)


def _terms(colours: Array) -> Array:
    """(n, 4 + BUMPS³) values of the map's terms at (n, 3) colours."""
    red, green, blue = np.exp(-0.5 * np.square(colours.T[..., None] * (BUMPS - 1) - np.arange(BUMPS)))
    bumps = (red[:, :, None] * green[:, None])[..., None] * blue[:, None, None]
    return np.c_[np.ones(len(colours)), colours, bumps.reshape(len(colours), -1)]


def _prices(source: Measure) -> Array:
    """The quadratic form of the price: for changing the contrast between near colours, and for bumps."""
    prices = np.diag(np.r_[np.zeros(4), np.full(BUMPS**3, STIFFNESS)])
    for step in GRAIN / 2 * np.eye(3):
        change = _terms(source.points + step) - _terms(source.points - step)
        prices += (change.T * source.masses) @ change
    return prices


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
