"""Whether generated images copy training images.

The search runs on thumbnails, and not on an extractor's features, so that it can afford every training image.
A blurred image is near to everything. So a copy is one that is much nearer to one training image than to the
next ones, as in Carlini et al. (2023).
"""

from typing import NamedTuple

import numpy as np
import torch
from scipy.stats import fisher_exact
from torch import Tensor
from torch.nn.functional import adaptive_avg_pool2d

from fairswae._support.progress import progress
from fairswae.data.sets import unit_range
from fairswae.metrics.bootstrap import Array

GREY_SIDE, COLOUR_SIDE = 16, 12
COMPARED = 10
#: A copy is at most this share as far from its nearest training image as, on average, from the next nine.
COPY_RATIO = 0.5
FALSE_ALARMS = 0.001
ROWS, COLUMNS = 1024, 8192


class Nearness(NamedTuple):
    """For each image: the distance to the nearest training image, its index, and its ratio to the next ones."""

    distances: Array
    nearest: np.ndarray
    ratios: Array

    @property
    def copies(self) -> np.ndarray:
        return self.ratios <= COPY_RATIO


def thumbnails(images: Tensor) -> Tensor:
    """(N, C, H, W) bytes or floats in [0, 1] as (N, a few hundred) bytes."""
    side = GREY_SIDE if images.shape[1] == 1 else COLOUR_SIDE
    small = adaptive_avg_pool2d(unit_range(images), (min(side, images.shape[2]), min(side, images.shape[3])))
    return small.clamp(0, 1).mul(255).round().byte().flatten(1)


def nearness(images: Tensor, training: Tensor, among: bool = False) -> Nearness:
    """Search the thumbnails of three training images or more. With `among`, each image is one of them."""
    count = min(COMPARED, len(training) - 1) + among
    found = []
    for rows in progress(images.split(ROWS), "Looking for copies", leave=False):
        ours = rows.float() - 128  # whole numbers this small add up exactly, so a copy's distance is zero
        squares, places = [], []
        for start in range(0, len(training), COLUMNS):
            theirs = training[start : start + COLUMNS].float() - 128
            tile = torch.addmm(theirs.square().sum(1), ours, theirs.T, alpha=-2)
            least = tile.topk(min(count, len(theirs)), largest=False)
            squares.append(least.values)
            places.append(least.indices + start)
        least = torch.cat(squares, 1).topk(count, largest=False)
        lengths = (least.values.double() + ours.square().sum(1, keepdim=True)).clamp_min(0).sqrt()[:, int(among) :]
        nearest = torch.cat(places, 1).gather(1, least.indices)[:, int(among)]
        found.append((lengths[:, 0], nearest, lengths[:, 0] / lengths[:, 1:].mean(1).clamp_min(1e-9)))
    return Nearness(*(torch.cat(column).numpy() for column in zip(*found, strict=True)))


def copies_more(generated: Nearness, held_out: Nearness) -> bool:
    """Whether copies are over twice as common as among held-out real images, and that beyond noise."""
    counts = [[int(side.copies.sum()), int((~side.copies).sum())] for side in (generated, held_out)]
    is_more = generated.copies.mean() > 2 * held_out.copies.mean()
    return bool(is_more and fisher_exact(counts, alternative="greater").pvalue < FALSE_ALARMS)
