"""Differentiable augmentation (Zhao et al., 2020): a random view of each image that a critic judges.

With it the critic can neither memorize a few images, nor be pleased at one alignment.
"""

import math

import torch
from torch import Tensor

#: The most that a view of strength one changes each of these. They are the first columns of a view.
LIMITS = {
    "log size": 0.15,
    "log width": 0.06,
    "log height": 0.06,
    "horizontal shift": 0.2,
    "vertical shift": 0.2,
    "saturation": 0.5,
    "contrast": 0.3,
    "brightness": 0.15,
}
#: Views are zoomed in by this much on average, so that less comes in from beyond the edge.
ZOOM = 0.03
#: Of images that are larger than their views, the share that are seen in close-up, and not whole.
CLOSE_UPS = 0.5


def draw_views(count: int, strength: float, like: Tensor, max_zoom: float = 1.0) -> Tensor:
    """Draw random views.

    Args:
        count: N, the number of images.
        strength: The factor on all `LIMITS`.
        like: A tensor that gives the device and the dtype.
        max_zoom: The most that a close-up is magnified. With 1 there are none.

    Returns:
        (N, 9) numbers: the changes in `LIMITS`, and last a sign that is negative for a mirror image.
    """
    uniform = 2 * torch.rand(len(LIMITS) + 1, count, device=like.device, dtype=like.dtype) - 1
    *changes, mirror = uniform.unbind()
    changes = [change * (strength * limit) for change, limit in zip(changes, LIMITS.values(), strict=True)]
    changes[0] = changes[0] - strength * ZOOM
    if max_zoom > 1:
        choice, depth, *corner = torch.rand(4, count, device=like.device, dtype=like.dtype)
        log_zoom = (choice < CLOSE_UPS) * depth.sqrt() * math.log(max_zoom)  # most are near the closest
        side = (-log_zoom).exp()
        changes[0] = changes[0] - log_zoom
        for shift, position in zip((3, 4), corner, strict=True):
            changes[shift] = side * changes[shift] + (1 - side) * (2 * position - 1)
    return torch.stack([*changes, mirror.sign()], 1)


def viewed(images: Tensor, views: Tensor, height: int, width: int) -> Tensor:
    """Recolour and resample each image. Beyond its edge, an image is reflected.

    Args:
        images: (N, C, H, W) values in [0, 1].
        views: (N, 9) results of `draw_views`.
        height: Of the result.
        width: Of the result.

    Returns:
        (N, C, height, width) images.
    """
    columns = views[:, :, None, None, None].unbind(1)
    log_size, log_width, log_height, shift_x, shift_y, saturation, contrast, brightness, mirror = columns

    grey = images.mean(1, keepdim=True)
    images = images + saturation * (images - grey)
    mean = images.mean((1, 2, 3), keepdim=True)
    images = images + contrast * (images - mean) + brightness

    vertical = _resampling((log_size + log_height).exp(), shift_y, images.shape[2], height)
    horizontal = _resampling((log_size + log_width).exp() * mirror, shift_x, images.shape[3], width)
    return vertical @ images @ horizontal.mT


def _resampling(scales: Tensor, shifts: Tensor, before: int, after: int) -> Tensor:
    """(N, 1, after, before) matrices that interpolate one side. `grid_sample` has no repeatable gradient on GPUs."""
    old_pixels = torch.arange(before, device=scales.device, dtype=scales.dtype)
    new_pixels = torch.arange(after, device=scales.device, dtype=scales.dtype)
    centres = (2 * new_pixels[:, None] + 1) / after - 1  # a side runs from −1 to 1
    positions = scales * centres + shifts
    reflected = ((positions - 1) % 4 - 2).abs()  # from 0 to 2
    sources = (reflected * before / 2 - 0.5).clamp(0, before - 1)
    distances = (sources - old_pixels).abs()
    if before <= after:
        return (1 - distances).relu()
    radius = (scales.abs() * before / after).clamp_min(1)  # a wider filter, against aliasing
    weights = (radius - distances).relu()
    return weights / weights.sum(-1, keepdim=True)
