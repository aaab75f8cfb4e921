"""Whether generated images copy training images.

The search runs on thumbnails, and not on an extractor's features, so that it can afford every training image.
A blurred image is near to everything. So a copy is one that is much nearer to one training image than to the
next ones, as in Carlini et al. (2023). A second search, by spectra, finds mirrored and shifted copies.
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
#: Training images whose thumbnails differ by less than this many levels of 255, as a root mean square, are one image
#: that was saved twice. Such twins would hide a copy, which is as near to each of them.
TWIN_LEVELS = 2.0
#: The nearest images among which twins are passed over. Exact ones are taken out first, however many there are.
SHORTLIST = 40
#: A copy is at most this share as far from its nearest training image as, on average, from the next nine.
COPY_RATIO = 0.5
FALSE_ALARMS = 0.001
#: Held-out images that stand for a class.
ENOUGH = 50
ROWS, COLUMNS = 1024, 8192
#: The shifts that are tried along each side, as shares of it.
SHIFTS = [step / 32 for step in range(-4, 5)]
#: In a thumbnail's pixels. It hides that a shift by a part of one cannot be undone exactly.
BLUR = 0.6
ALIGNED_ROWS = 128


class Nearness(NamedTuple):
    """For each image: the distance to the nearest training image, the likeliest original, and its ratio to the next."""

    distances: Array
    nearest: np.ndarray
    ratios: Array

    @property
    def copies(self) -> np.ndarray:
        return self.ratios <= COPY_RATIO


def thumbnails(images: Tensor) -> Tensor:
    """(N, C, H, W) bytes or floats in [0, 1] as (N, C, h, w) bytes, a few hundred for each."""
    side = GREY_SIDE if images.shape[1] == 1 else COLOUR_SIDE
    small = adaptive_avg_pool2d(unit_range(images), (min(side, images.shape[2]), min(side, images.shape[3])))
    return small.clamp(0, 1).mul(255).round().byte()


def nearness(images: Tensor, training: Tensor, among: bool = False) -> Nearness:
    """Search the thumbnails of three training images or more. With `among`, each image is one of them."""
    distinct = _distinct(training)
    training = training[distinct]
    count = min(COMPARED, len(training) - 1)
    shortlist = min(SHORTLIST, len(training) - 1)
    spectra = torch.cat([_spectra(part) for part in training.split(COLUMNS)])
    found = []
    for rows in progress(images.split(ROWS), "Looking for copies", leave=False):
        lengths, places = _nearest(rows.flatten(1), training.flatten(1), shortlist + among)
        itself = places[:, :1] if among else places[:, :0]
        kept = _twins_last(training[places])[:, int(among) : count + among]
        lengths, places = lengths.gather(1, kept), places.gather(1, kept)

        alike = _nearest(_spectra(rows), spectra, shortlist, itself[:, 0] if among else None)[1]
        alike = torch.cat([itself, alike], 1)
        alike = alike.gather(1, _twins_last(training[alike])[:, int(among) : count + among])
        others = torch.cat([places, alike], 1)
        aligned = torch.cat(
            [
                _aligned(own, training[at])
                for own, at in zip(*(x.split(ALIGNED_ROWS) for x in (rows, others)), strict=True)
            ]
        )
        aligned[:, count:].masked_fill_((alike[:, :, None] == places[:, None]).any(2), torch.inf)  # found twice
        moved = aligned.topk(count, largest=False)
        straight, shifted = _ratios(lengths), _ratios(moved.values.double())
        original = torch.where(straight <= shifted, places[:, 0], others.gather(1, moved.indices)[:, 0])
        found.append((lengths[:, 0], distinct[original], straight.minimum(shifted)))
    return Nearness(*(torch.cat(column).numpy() for column in zip(*found, strict=True)))


def _distinct(small: Tensor) -> Tensor:
    """The index of the first of each set of equal thumbnails, or all indices if that leaves too few to compare."""
    rows = small.flatten(1).contiguous().numpy()
    firsts = np.unique(rows.view(f"V{rows.shape[1]}"), return_index=True)[1]
    return torch.from_numpy(np.sort(firsts)) if len(firsts) > 2 else torch.arange(len(small))


def _twins_last(neighbours: Tensor) -> Tensor:
    """An (N, m) order of (N, m, C, h, w) thumbnails, which moves each twin of an earlier one to the end."""
    values = neighbours.flatten(2).float() - 128
    are_twins = torch.cdist(values, values) <= TWIN_LEVELS * values.shape[2] ** 0.5
    return are_twins.tril(-1).any(2).byte().argsort(dim=1, stable=True)


def _ratios(lengths: Tensor) -> Tensor:
    return lengths[:, 0] / lengths[:, 1:].mean(1).clamp_min(1e-9)


def _nearest(rows: Tensor, training: Tensor, count: int, itself: Tensor | None = None) -> tuple[Tensor, Tensor]:
    """The rising distances from each row to its nearest ones, and their indices. Each passes over the row `itself`."""
    ours = rows.float() - 128  # whole numbers this small add up exactly, so a copy's distance is zero
    squares, places = [], []
    for start in range(0, len(training), COLUMNS):
        theirs = training[start : start + COLUMNS].float() - 128
        tile = torch.addmm(theirs.square().sum(1), ours, theirs.T, alpha=-2)
        if itself is not None:
            tile.masked_fill_(itself[:, None] == torch.arange(start, start + len(theirs)), torch.inf)
        least = tile.topk(min(count, len(theirs)), largest=False)
        squares.append(least.values)
        places.append(least.indices + start)
    least = torch.cat(squares, 1).topk(count, largest=False)
    lengths = (least.values.double() + ours.square().sum(1, keepdim=True)).clamp_min(0).sqrt()
    return lengths, torch.cat(places, 1).gather(1, least.indices)


def _spectra(small: Tensor) -> Tensor:
    """The sizes of each thumbnail's waves, which a mirror leaves as they are, and a shift nearly so."""
    tall, wide = (torch.hann_window(side + 2, periodic=False)[1:-1].sqrt() for side in small.shape[2:])
    window, values = tall.outer(wide), small.float()
    means = (values * window).sum((2, 3), keepdim=True) / window.sum()
    waves = sum(torch.fft.rfft2(own * window, norm="ortho").abs() for own in (values - means, (values - means).flip(3)))
    return torch.cat([waves.sqrt().flatten(1), means.flatten(1) / 8], 1)  # type: ignore[union-attr]


def _aligned(small: Tensor, others: Tensor) -> Tensor:
    """(N, m) distances from N thumbnails to m others each, at the best shift and mirroring. The rim is left out."""
    (down, inner_rows), (across, inner_columns) = map(_shifting, small.shape[2:])
    across = torch.cat([across, across.flip(2)])
    views = torch.einsum("ayh,nchw,bxw->nabcyx", down, small.float() - 128, across).flatten(3).flatten(1, 2)
    theirs = torch.einsum("yh,nmchw,xw->nmcyx", inner_rows, others.float() - 128, inner_columns).flatten(2)
    return torch.cdist(theirs, views).amin(2)


def _shifting(side: int) -> tuple[Tensor, Tensor]:
    """For each shift, and for none, the matrix that reads the inner part of one side. All blur alike."""
    rim = side // 8
    centres = torch.arange(rim, side - rim) + side * torch.tensor(SHIFTS)[:, None]
    weights = (-((centres[..., None] - torch.arange(side)) / BLUR).square() / 2).softmax(2)
    return weights, weights[SHIFTS.index(0)]


def copies_more(generated: Nearness, held_out: Nearness) -> bool:
    """Whether copies are over twice as common as among held-out real images, and that beyond noise."""
    ours, theirs = (np.bincount(side.copies, minlength=2) for side in (generated, held_out))
    return _is_more(ours, theirs, FALSE_ALARMS)


def copied_classes(generated: Nearness, held_out: Nearness, labels: np.ndarray) -> list[int]:
    """The classes of which that holds by themselves. An image counts for the class of its likeliest original.

    Copies of one rare class are lost among all images. Few held-out ones are nearest to such a class, so they are
    made up to `ENOUGH` at the overall rate.
    """
    ours, theirs = np.zeros((2, labels.max() + 1, 2), int)
    for counts, side in ((ours, generated), (theirs, held_out)):
        np.add.at(counts, (labels[side.nearest.astype(int)], side.copies.astype(int)), 1)
    lacking = (min(ENOUGH, theirs.sum()) - theirs.sum(1, keepdims=True)).clip(0)
    theirs += np.ceil(lacking * theirs.sum(0) / theirs.sum()).astype(int)
    suspects = np.flatnonzero(ours[:, 1]).tolist()
    return [label for label in suspects if _is_more(ours[label], theirs[label], FALSE_ALARMS / len(ours))]


def _is_more(ours: np.ndarray, theirs: np.ndarray, level: float) -> bool:
    """Each side has its count of fresh images, then that of copies."""
    is_twice = ours[1] * theirs.sum() > 2 * theirs[1] * ours.sum()
    return bool(is_twice and fisher_exact([ours, theirs], alternative="less").pvalue < level)
