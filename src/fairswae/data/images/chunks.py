"""Images that are read or made a chunk at a time."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from fairswae._support.progress import progress
from fairswae._support.seeding import seeded
from fairswae.data.balancing import class_members
from fairswae.data.sets import ImageSet, unit_range
from fairswae.formats.images.reading import Picture, fit_picture

# The same whatever the number of devices, so that they all compute the same features.
CHUNK = 50
MANY = 2000


class Images(NamedTuple):
    """`size` images, which `take` gives by their positions, the same each time."""

    size: int
    take: Callable[[Tensor], Tensor]
    #: The classes, where they are known.
    labels: Tensor | None = None
    #: If given, it stands for the content in the cache, so that a known result makes no image.
    key: str = ""
    #: Real images come in fixed shares of the classes, and their features are kept for later reports.
    real: bool = False

    def chunks(self) -> Iterator[Tensor]:
        return map(self.take, torch.arange(self.size).split(CHUNK))

    def bar(self, label: str) -> Any:
        """A progress bar over the images. Of many it shows at once, also in a log."""
        at_once = {"delay": 0} if self.size >= MANY else {}
        return progress(None, label, total=self.size, unit="image", leave=False, **at_once)

    def watched(self, label: str) -> Iterator[Tensor]:
        """`chunks`, with a progress bar."""
        with self.bar(label) as bar:
            for chunk in self.chunks():
                yield chunk
                bar.update(len(chunk))


def real_images(images: ImageSet, per_class: int, kept: Sequence[bool] | None = None) -> Images:
    """Up to `per_class` images, fixed at random, of each class, or of those that are `kept`.

    The classes take turns, so a smaller choice is the start of a larger one and shares its cached chunks.
    """
    turn = torch.full((len(images),), per_class)
    with seeded("real images"):
        for label, members in enumerate(class_members(images.labels)):
            if len(members) and (kept is None or kept[label]):
                turn[members] = torch.randperm(len(members))
    chosen = turn.argsort(stable=True)[: int((turn < per_class).sum())]
    return Images(len(chosen), lambda rows: images.take(chosen[rows], chosen[rows]), images.labels[chosen], real=True)


def fit_images(images: Tensor, shape: tuple[int, int, int]) -> Tensor:
    """(N, 1, 3 or 4, H, W) bytes or floats in [0, 1] at another shape, exactly as if they were read from files."""
    if images.shape[1:] == shape:
        return images
    stored = unit_range(images).clamp(0, 1).mul(255).round().byte().permute(0, 2, 3, 1).numpy()
    colours = stored.repeat(3, axis=3) if stored.shape[3] == 1 else stored[..., :3]
    alphas = stored[..., 3] if stored.shape[3] == 4 else [None] * len(stored)
    pictures = (Picture(np.ascontiguousarray(pixels), alpha) for pixels, alpha in zip(colours, alphas, strict=True))
    return torch.from_numpy(np.stack([fit_picture(picture, shape) for picture in pictures]))
