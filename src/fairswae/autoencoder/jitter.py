"""Data augmentation for the encoder: a small random affine map of each image."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from fairswae._support.precision import at_least_float32, no_autocast
from fairswae._support.ranks import local_rows
from fairswae.sliced.constants import constants

#: The largest shift, as a share of the side, for each unit of jitter.
SHIFT = 0.3


def jittered(images: Tensor, amount: float, total: int, seed: int) -> Tensor:
    """Distort each image at random.

    Args:
        images: This rank's (n, C, H, W) rows of a batch.
        amount: The most that one is stretched, sheared or turned.
        total: The size of the whole batch.
        seed: For the random maps.

    Returns:
        (n, C, H, W) images.
    """
    if not amount:
        return images
    maps = draw_maps(total, amount, seed)
    return warped(images, maps[local_rows(total)])


def draw_maps(count: int, amount: float, seed: int) -> Tensor:
    """Draw affine maps near the identity. They are drawn on the CPU, so that all devices train alike.

    Args:
        count: N.
        amount: The most that an entry of the linear part changes. A shift is up to `SHIFT` times that.
        seed: For the random draws.

    Returns:
        (N, 2, 3) matrices, as `affine_grid` takes them.
    """
    changes = np.random.default_rng(seed).uniform(-amount, amount, (count, 2, 3))
    column_scales = [1, 1, 2 * SHIFT]  # a side runs from −1 to 1
    return torch.from_numpy(np.eye(2, 3) + changes * column_scales).float()


def warped(images: Tensor, maps: Tensor) -> Tensor:
    """Resample each image through its map. What comes in from beyond the edge is black.

    Args:
        images: (N, C, H, W) images.
        maps: (N, 2, 3) affine maps, on any device.

    Returns:
        Images of the same shape, dtype and layout.
    """
    source = at_least_float32(images)
    height, width = images.shape[2:]
    (centres,) = constants(_pixel_centres, height, width, like=source)
    # CUDA keeps pinned memory alive until a copy ends. Elsewhere, a copy that does not block may read freed memory.
    can_pin = source.is_cuda and not maps.is_cuda and torch.cuda.is_available()
    if can_pin:
        maps = maps.pin_memory()
    maps = maps.to(source, non_blocking=can_pin)
    with no_autocast(images.device):
        # One product for the batch, where `affine_grid` takes one for each image.
        positions = maps.flatten(0, 1) @ centres
        grid = positions.view(-1, 2, height, width).permute(0, 2, 3, 1)
        resampled = functional.grid_sample(source, grid, align_corners=False)
    return torch.empty_like(images).copy_(resampled)


def _pixel_centres(height: int, width: int) -> tuple[NDArray]:
    """One (3, H · W) array of homogeneous coordinates: each pixel's x, its y, and 1."""
    columns = (2 * np.arange(width) + 1) / width - 1
    rows = (2 * np.arange(height) + 1) / height - 1
    xs, ys = np.meshgrid(columns, rows)
    return (np.stack([xs.ravel(), ys.ravel(), np.ones(xs.size)]),)
