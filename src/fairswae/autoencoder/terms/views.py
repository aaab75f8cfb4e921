"""A random view of each image, so that a critic cannot learn a few by heart, nor be pleased at one alignment."""

import torch
from torch import Tensor

#: At a strength of one, the most that a view changes each of these: its size, its width and height beyond that, its
#: place across and down, its saturation, its contrast and its brightness.
REACH = (0.15, 0.06, 0.06, 0.2, 0.2, 0.5, 0.3, 0.15)
#: Views are this much closer on average, so that less comes in from beyond the edge.
CLOSER = 0.03


def draw_views(count: int, strength: float, like: Tensor) -> Tensor:
    """A row of numbers for each view: its changes, and last whether it is mirrored, as a sign."""
    *changes, side = (2 * torch.rand(len(REACH) + 1, count, device=like.device, dtype=like.dtype) - 1).unbind()
    changes = [change * (strength * reach) for change, reach in zip(changes, REACH, strict=True)]
    return torch.stack([changes[0] - strength * CLOSER, *changes[1:], side.sign()], 1)


def viewed(images: Tensor, views: Tensor, height: int, width: int) -> Tensor:
    """Each image in its own view, at this size. Beyond its edge it is mirrored."""
    size, wide, tall, across, down, saturation, contrast, brightness, side = views[:, :, None, None, None].unbind(1)
    images = images + saturation * (images - images.mean(1, keepdim=True))
    images = images + contrast * (images - images.mean((1, 2, 3), keepdim=True)) + brightness
    rows = _resampling((size + tall).exp(), down, images.shape[2], height)
    return rows @ images @ _resampling((size + wide).exp() * side, across, images.shape[3], width).mT


def _resampling(scales: Tensor, shifts: Tensor, before: int, after: int) -> Tensor:
    """(N, 1, after, before) matrices that interpolate one side. `grid_sample` has no repeatable gradient on GPUs."""
    old, new = (torch.arange(count, device=scales.device, dtype=scales.dtype) for count in (before, after))
    places = scales * ((2 * new[:, None] + 1) / after - 1) + shifts  # a side runs from −1 to 1
    places = (((places - 1) % 4 - 2).abs() * before / 2 - 0.5).clamp(0, before - 1)
    return (1 - (places - old).abs()).relu()
