"""Turning what a torch Dataset gives into images and groups."""

import enum
from typing import Any

import numpy as np
import torch
from PIL import Image
from torch import Tensor
from torch.nn.functional import interpolate

from fairswae.data.images.sizes import Shape
from fairswae.data.sets import unit_range
from fairswae.errors import InputError, require
from fairswae.formats.images import Picture, as_picture, channels_of, fit_picture

# Resampling overshoots a little. Further outside [0, 1] is another scale.
OVERSHOOT = 0.25
_LUMA = (0.299, 0.587, 0.114)


def as_sample(item: Any) -> tuple[Tensor, int | str]:
    """An (image, group) pair as (C, H, W) bytes or floats in [0, 1], and an int or a string."""
    require(isinstance(item, tuple | list), f"expected a pair (image, group), got a {type(item).__name__}")
    require(len(item) == 2, f"expected a pair (image, group), got {len(item)} parts")
    return _pixels(item[0]), _group(item[1])


def fit_tensor(image: Tensor, shape: Shape) -> Tensor:
    """Scale an image to cover the shape and crop its centre. Bytes come out as they would from a file."""
    if image.shape == shape:
        return image
    if image.dtype == torch.uint8:
        pixels = image.expand(3, -1, -1).permute(1, 2, 0).numpy()
        return torch.from_numpy(fit_picture(Picture(pixels, None), shape))
    if len(image) > shape[0]:
        image = (image * image.new_tensor(_LUMA)[:, None, None]).sum(0, keepdim=True)
    scale = min(image.shape[1] / shape[1], image.shape[2] / shape[2])
    for axis in (1, 2):
        length = max(round(scale * shape[axis]), 1)
        image = image.narrow(axis, (image.shape[axis] - length) // 2, length)
    return interpolate(image[None], shape[1:], mode="bilinear", antialias=True)[0].clamp(0, 1).expand(shape)


def _pixels(image: Any) -> Tensor:
    if isinstance(image, Image.Image):
        picture = as_picture(image)
        height, width = picture.pixels.shape[:2]
        return torch.from_numpy(fit_picture(picture, (channels_of(image), height, width)))
    if isinstance(image, Tensor):
        values, axes = image.detach().cpu().as_subclass(Tensor), (0, 2)
    elif isinstance(image, np.ndarray) and image.dtype.kind in "buif":
        values, axes = torch.from_numpy(image.astype(image.dtype.newbyteorder("="), order="C")), (2, 0)
    else:
        raise InputError(f"an image must be a PIL image, an array of numbers or a tensor, not a {type(image).__name__}")
    if values.ndim == 3 and values.shape[2] == 4 and values.shape[0] > 4 and values.dtype == torch.uint8:
        return _pixels(Image.fromarray(values.numpy()))  # RGBA
    if values.ndim == 2:
        values, axes = values[None], (0, 0)
    # Where both would fit, a tensor has its channels first and an array last.
    axis = next((axis for axis in axes if values.ndim == 3 and values.shape[axis] in (1, 3)), None)
    if axis is None or not values.numel():
        raise InputError(f"an image needs 1 or 3 channels, first or last, but has shape {tuple(image.shape)}")
    return _in_range(values.movedim(axis, 0))


def _in_range(values: Tensor) -> Tensor:
    if values.dtype == torch.uint8:
        return values
    if values.dtype == torch.uint16:
        return values.float() / 65535
    whole = not values.is_floating_point() and values.dtype != torch.bool
    values = unit_range(values)
    low, high = map(float, values.aminmax())
    if whole:
        require(low >= 0 and high <= 255, f"whole pixel values must be 0 to 255, but run from {low:g} to {high:g}")
        return values.byte()
    require(
        low >= -OVERSHOOT and high <= 1 + OVERSHOOT,
        f"pixel values must be in [0, 1], but run from {low:g} to {high:g}. Leave out any Normalize, or rescale them",
    )
    return values.clamp(0, 1)


def _group(group: Any) -> int | str:
    if isinstance(group, Tensor | np.ndarray | np.generic) and len(group.reshape(-1)) == 1:
        group = group.item()
    if isinstance(group, enum.Enum):
        return group.name
    if isinstance(group, int) or (isinstance(group, float) and group.is_integer()):
        return int(group)
    if not (isinstance(group, str) and group):
        raise InputError(f"a group must be one whole number or a name, not {group!r:.100}")
    return group
