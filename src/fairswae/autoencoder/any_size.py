"""Translating a photograph of any size with networks that know photographs of one size.

Convolutions would run at any size, but a petal of a thousand pixels is nothing that they have seen. So the whole
photograph is translated at the size of the training images, and the change is carried over to the original with a
guided filter (He and Sun, 2015): near each pixel, the translation is taken for gain · source + offset. The gains and
the offsets are enlarged, and the original's own fine detail passes through them. There are no tiles, and so no seams.

Nothing here branches on a size, so that an exported graph takes any.
"""

from collections.abc import Callable
from typing import cast

import torch
from torch import Tensor
from torch.nn import functional

#: A panorama is shrunk further, until it is at most this many training images long.
MAX_RATIO = 16
#: A thin strip is stretched to this. An exported graph takes no feature map with a side of one.
MIN_SIDE = 24
#: The side, in pixels of the translated image, of the windows in which a gain is fitted.
WINDOW = 5
#: In a window whose variance is below about this, the gain is 1.
FLAT_VARIANCE = 1e-3
MAX_GAIN = 1.5


def working_size(height: int, width: int, side: int) -> tuple[int, int]:
    """The size at which an image is translated: its own proportions, with `side` as its shorter side.

    >>> working_size(4000, 6000, 128)
    (128, 192)
    """
    shorter = torch.sym_min(height, width)
    longer = torch.sym_max(height, width)
    base = torch.sym_max(shorter, longer // MAX_RATIO)
    least = min(side, MIN_SIDE)
    sides = (torch.sym_max(height * side // base, least), torch.sym_max(width * side // base, least))
    return cast("tuple[int, int]", sides)  # they are symbolic while a graph is exported


def at_own_size(translate: Callable[[Tensor], Tensor], images: Tensor, side: int) -> Tensor:
    """Translate images at the working size, and carry the change over to them.

    Args:
        translate: (N, C, h, w) images → their translations, of the same shape.
        images: (N, C, H, W) floats in [0, 1].
        side: The shorter side of the training images.

    Returns:
        (N, C, H, W) translations. At the working size they are those of `translate`.
    """
    size = (images.shape[2], images.shape[3])
    sources = resized(images, working_size(*size, side))
    translations = translate(sources).to(sources.dtype)

    source_means = _window_means(sources)
    variances = _window_means(sources * sources) - source_means * source_means
    covariances = _window_means(sources * translations) - source_means * _window_means(translations)
    gains = _window_means(((covariances + FLAT_VARIANCE) / (variances + FLAT_VARIANCE)).clamp(0.0, MAX_GAIN))
    offsets = translations - gains * sources

    # In place and a channel at a time, since these are as large as the photograph.
    result = resized(gains, size).mul_(images)
    for channel in range(images.shape[1]):
        result[:, channel : channel + 1].add_(resized(offsets[:, channel : channel + 1], size))
    return result.clamp_(0.0, 1.0)


def resized(images: Tensor, size: tuple[int, int]) -> Tensor:
    """Shrink or enlarge (N, C, H, W) images, without aliasing."""
    return functional.interpolate(images, size, mode="bilinear", antialias=True)


def _window_means(images: Tensor) -> Tensor:
    padded = functional.pad(images, [WINDOW // 2] * 4, mode="replicate")
    return functional.avg_pool2d(padded, WINDOW, 1)
