"""Latent codes that are maps. The prior, the fair term and the scores take each place of a map as one point."""

import torch
from torch import Tensor

from fairswae._support.ranks import local_rows

NO_SAMPLES = (
    "this model's latent code is a map of a photograph, so it translates photographs but cannot draw new ones. "
    "For samples, train --config natural_images"
)


def all_places(codes: Tensor) -> Tensor:
    """Turn (N, h, H′, W′) maps into (N · H′ · W′, h) points, image by image. (N, h) codes stay as they are."""
    if codes.ndim == 2:
        return codes
    return codes.movedim(1, -1).flatten(0, -2)


def one_place(codes: Tensor, total: int | None = None) -> Tensor:
    """Take one point from each map at random, for scores that count on independent rows.

    Args:
        codes: (N, h, H′, W′) maps, or (N, h) codes, which stay as they are.
        total: The size of the whole batch, if these rows are one rank's share of it.

    Returns:
        (N, h) points.
    """
    if codes.ndim == 2:
        return codes
    points = codes.flatten(2)
    places = torch.randint(points.shape[2], (total or len(points),))  # on the CPU, so that all devices choose alike
    if total is not None:
        places = places[local_rows(total)]
    return points[torch.arange(len(points), device=codes.device), :, places.to(codes.device)]
