"""Precision and recall (Kynkäänniemi et al., 2019), and density and coverage (Naeem et al., 2020).

Each image has a ball that reaches to its fifth nearest neighbour in its own set. The four scores count which
images of the other set lie strictly inside. Distances are taken a tile at a time, so memory is linear.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from fairswae._support.errors import require
from fairswae._support.progress import progress
from fairswae.metrics.bootstrap import Array, share_errors

NEIGHBOURS = 5
NAMES = ("precision", "recall", "density", "coverage")
TILE = 1024
# An image that equals the fifth neighbour lies on the ball's edge, whichever way its distance is rounded.
ROUNDING = 1e-11


class Overlap(NamedTuple):
    """How M generated and N real images lie in each other's balls."""

    #: The four scores, in the order of `NAMES`.
    values: Array
    #: (M, 4) and (N, 4): to first order, resampling a side moves the scores as it moves these means.
    generated: Array
    real: Array
    #: (N,) the generated images in each real one's ball, and the index of the nearest.
    held: np.ndarray
    nearest: np.ndarray


class RealBalls:
    """The balls around (N, f) real features."""

    def __init__(self, real: Tensor) -> None:
        self.points, self._centre = real, real.mean(0).double()
        self._slack = ROUNDING * float(real.var(0).sum())
        self._radii, self._neighbours = self._balls(real)

    def overlap(self, generated: Tensor) -> Overlap:
        """Compare with (M, f) generated features."""
        count, size, radii = len(generated), len(self.points), self._balls(generated)[0]
        held, reached, reached_by, nearest = torch.zeros(4, size, dtype=torch.long)
        within, within_which = torch.zeros(2, count, dtype=torch.long)
        least = torch.full((size,), math.inf, dtype=torch.float64)
        for rows, columns, squares in self._tiles(self.points, generated):
            in_real, in_generated = squares < self._radii[rows, None], squares < radii[columns]
            held[rows] += in_real.sum(1)
            within[columns] += in_real.sum(0)
            reached[rows] += in_generated.sum(1)
            pairs = in_real.nonzero()
            within_which[columns.start + pairs[:, 1]] = rows.start + pairs[:, 0]
            pairs = in_generated.nonzero()
            reached_by[rows.start + pairs[:, 0]] = columns.start + pairs[:, 1]
            values, places = squares.min(1)
            nearest[rows] = torch.where(values < least[rows], columns.start + places, nearest[rows])
            least[rows] = least[rows].minimum(values)

        def alone(counts: Tensor, which: Tensor, others: int) -> Tensor:
            """How much of a score rests on each image of the other side alone."""
            return which[counts == 1].bincount(minlength=others).double() * others / len(counts)

        ours = [
            within > 0,
            alone(reached, reached_by, count),
            within.double() / NEIGHBOURS,
            alone(held, nearest, count),
        ]
        theirs = [alone(within, within_which, size), reached > 0, held.double() * size / (NEIGHBOURS * count), held > 0]
        by_generated, by_real = (torch.stack([part.double() for part in side], 1).numpy() for side in (ours, theirs))
        scores = [by_generated[:, 0], by_real[:, 1], by_generated[:, 2], by_real[:, 3]]
        return Overlap(np.array([part.mean() for part in scores]), by_generated, by_real, held.numpy(), nearest.numpy())

    def expected(self, count: int) -> Array:
        """The four scores of `count` further real images, without having any.

        Density and coverage have a closed form. For precision and recall, each real image is left out in turn.
        """
        inside = len(self._neighbours.unique()) / len(self.points)
        missed = math.prod((len(self.points) - i) / (len(self.points) + count - i) for i in range(1, NEIGHBOURS + 1))
        return np.array([inside, inside, 1.0, 1 - missed])

    def _balls(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """Each point's squared radius, and its (k,) neighbours."""
        require(len(points) > NEIGHBOURS, f"{len(points)} images are too few to have {NEIGHBOURS} neighbours each")
        least = torch.full((len(points), NEIGHBOURS), math.inf, dtype=torch.float64)
        which = torch.zeros(least.shape, dtype=torch.long)

        def offer(rows: slice, columns: slice, squares: Tensor) -> None:
            values, places = squares.topk(min(NEIGHBOURS, squares.shape[1]), largest=False)
            least[rows], kept = torch.cat([least[rows], values], 1).topk(NEIGHBOURS, largest=False)
            which[rows] = torch.cat([which[rows], columns.start + places], 1).gather(1, kept)

        for rows, columns, squares in self._tiles(points, points, upper=True):
            offer(rows, columns, squares.fill_diagonal_(math.inf) if rows == columns else squares)
            if rows != columns:
                offer(columns, rows, squares.T)
        return least[:, -1] - self._slack, which

    def _tiles(self, x: Tensor, y: Tensor, upper: bool = False) -> Iterator[tuple[slice, slice, Tensor]]:
        for top in progress(range(0, len(x), TILE), "Neighbours", leave=False):
            rows = slice(top, top + TILE)
            ours = x[rows].double() - self._centre
            for left in range(top if upper else 0, len(y), TILE):
                columns = slice(left, left + TILE)
                theirs = y[columns].double() - self._centre
                squares = torch.addmm(theirs.square().sum(1), ours, theirs.T, alpha=-2)
                yield rows, columns, squares.add_(ours.square().sum(1, keepdim=True)).clamp_min_(0)


def class_coverage(overlap: Overlap, labels: np.ndarray) -> tuple[Array, Array]:
    """Each class's coverage, and its standard error over both draws of images. No class may be empty."""
    sizes = np.bincount(labels)
    covered = np.bincount(labels, overlap.held > 0)
    # Real images that one generated image alone covers stand or fall together.
    alone = overlap.held == 1
    pairs, counts = np.unique(np.stack([labels[alone], overlap.nearest[alone]]), axis=1, return_counts=True)
    together = np.bincount(pairs[0], counts * (counts - 1), len(sizes))
    return covered / sizes, np.sqrt(share_errors(covered, sizes) ** 2 + together / sizes**2)
