"""Images that are read or made a chunk at a time."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from fairswae.data.balancing import class_members
from fairswae.data.sets import ImageSet
from fairswae.seeding import seeded

# The same whatever the number of devices, so that they all compute the same features.
CHUNK = 50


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


def real_images(images: ImageSet, per_class: int, min_class: int = 1) -> Images:
    """Up to `per_class` images, fixed at random, of each class that has `min_class`.

    The classes take turns, so a smaller choice is the start of a larger one and shares its cached chunks.
    """
    turn = torch.full((len(images),), per_class)
    with seeded("real images"):
        for members in class_members(images.labels):
            if len(members) >= min_class:
                turn[members] = torch.randperm(len(members))
    chosen = turn.argsort(stable=True)[: int((turn < per_class).sum())]
    return Images(len(chosen), lambda rows: images.take(chosen[rows], chosen[rows]), images.labels[chosen], real=True)
