"""The real and the generated images that are compared, read a chunk at a time."""

import copy
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import torch
from torch import Tensor

from fairswae.data.sampling import class_members
from fairswae.data.sets import ImageSet
from fairswae.errors import require
from fairswae.precision import no_autocast
from fairswae.seeding import seeded

if TYPE_CHECKING:
    from fairswae.autoencoder.module import FairSWAE

# The same whatever the number of devices, so that they all compute the same features.
CHUNK = 50


class Images(NamedTuple):
    """`size` images, which `take` gives by their positions, the same each time."""

    size: int
    take: Callable[[Tensor], Tensor]
    #: The classes of real images.
    labels: Tensor | None = None
    #: If given, it stands for the content in the cache, so that a known result makes no image.
    key: str = ""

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
    return Images(len(chosen), lambda rows: images.take(chosen[rows], chosen[rows]), images.labels[chosen])


def generated_images(model: "FairSWAE", count: int, seed: int, labels: Tensor | None = None) -> Images:
    """Decoded prior samples. A label-given decoder gets `labels`, or uniformly drawn ones."""
    with seeded(seed, "generated"):  # drawn on the CPU, so that every device generates alike
        codes = copy.deepcopy(model.prior).cpu().float().sample(count)
        given = torch.randint(len(model.class_names), (count,)) if labels is None else labels

    def take(rows: Tensor) -> Tensor:
        with seeded(seed, "decoded", int(rows[0]), device=model.device), no_autocast(model.device):
            images = model.decode(codes[rows], given[rows]).float().cpu()
        require(images.isfinite().all(), "the model has diverged: its images hold NaN")
        return images

    return Images(count, take)
