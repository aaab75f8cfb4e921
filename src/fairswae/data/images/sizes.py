"""Choosing one shape for images of many."""

from collections.abc import Sequence

import numpy as np

from fairswae.errors import require

Shape = tuple[int, int, int]

#: Larger images are scaled down to this, unless a size is asked for.
DEFAULT_SIDE = 64
MAX_SIDE = 2048


def checked_size(image_size: int | Sequence[int] | None, channels: int | None = None) -> tuple[int, int] | None:
    """Check the two options, and return the size as (H, W)."""
    require(channels in (None, 1, 3), f"channels must be 1 (grey) or 3 (colour), got {channels}")
    if image_size is None:
        return None
    sides = [image_size] * 2 if isinstance(image_size, int) else list(image_size)
    require(
        len(sides) == 2 and all(1 <= side <= MAX_SIDE for side in sides),
        f"image_size must be a side or [height, width], from 1 to {MAX_SIDE}, got {image_size}",
    )
    return sides[0], sides[1]


def common_shape(shapes: np.ndarray, longest: int = DEFAULT_SIDE) -> Shape:
    """For (N, 3) shapes: colour if any is, and the median size, at most `longest`.

    Proportions are kept if nine images in ten share them. Otherwise the shape is square.
    """
    sizes = shapes[:, 1:]
    ratios = np.log(sizes[:, 0] / sizes[:, 1])
    alike = abs(ratios - np.quantile(ratios, 0.5, method="lower")) < 0.1
    size = np.median(sizes[alike], axis=0) if alike.mean() >= 0.9 else np.median(sizes.min(1)).repeat(2)
    height, width = (size * min(longest / size.max(), 1)).round().clip(1)
    return int(shapes[:, 0].max()), int(height), int(width)
