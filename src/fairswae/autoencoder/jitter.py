"""Small random distortions of the images that the encoder is trained on."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from fairswae._support.precision import at_least_float32, no_autocast
from fairswae._support.ranks import own_rows
from fairswae.sliced.constants import constants

#: The largest shift, as a share of the side, for each unit of jitter.
SHIFT = 0.3


def jittered(images: Tensor, amount: float, total: int, seed: int) -> Tensor:
    """This rank's rows of a batch of `total` images, each distorted by up to `amount`."""
    return warped(images, draw_maps(total, amount, seed)[own_rows(total)]) if amount else images


def draw_maps(count: int, amount: float, seed: int) -> Tensor:
    """(count, 2, 3) affine maps that stretch, shear and turn by up to `amount`, and shift by `SHIFT` times that.

    They are drawn on the CPU, so that all devices train alike.
    """
    changes = np.random.default_rng(seed).uniform(-amount, amount, (count, 2, 3))
    return torch.from_numpy(np.eye(2, 3) + changes * [1, 1, 2 * SHIFT]).float()  # a side runs from −1 to 1


def warped(images: Tensor, maps: Tensor) -> Tensor:
    """Resample each image through its map. What comes in from beyond the edge is black."""
    source, (height, width) = at_least_float32(images), images.shape[2:]
    (centres,) = constants(_centres, height, width, like=source)
    with no_autocast(images.device):
        # One product for the batch, where `affine_grid` takes one for each image.
        maps = maps.pin_memory() if source.is_cuda and not maps.is_cuda and torch.cuda.is_available() else maps
        grid = (
            (maps.to(source, non_blocking=True).flatten(0, 1) @ centres).view(-1, 2, height, width).permute(0, 2, 3, 1)
        )
        return torch.empty_like(images).copy_(functional.grid_sample(source, grid, align_corners=False))


def _centres(height: int, width: int) -> tuple[NDArray]:
    """The rows are each pixel's x, its y, and 1."""
    xs, ys = np.meshgrid(*((2 * np.arange(side) + 1) / side - 1 for side in (width, height)))
    return (np.stack([xs.ravel(), ys.ravel(), np.ones(xs.size)]),)
