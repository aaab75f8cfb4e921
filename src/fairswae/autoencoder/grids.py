"""The grids of images that show a model's progress."""

from collections.abc import Mapping
from typing import Any

import torch
from PIL import Image
from torch import Tensor

from fairswae._support.seeding import seeded
from fairswae.reports.figures import image_grid

COLUMNS = 10
#: The side of the grid of decoded codes.
LATENT_GRID = 20


def image_grids(model: Any, examples: Mapping[int, Tensor]) -> dict[str, Image.Image]:
    """Draw reconstructions, translations, samples and, for codes of two numbers, the decoded plane.

    Args:
        model: An `Autoencoder` of images.
        examples: One (C, H, W) image for each of some class indices.

    Returns:
        The pictures that this model can draw, by name.
    """
    pictures = {}
    if examples:
        originals = torch.stack(list(examples.values()))
        copies = model.decode(model.encode(originals), torch.tensor(list(examples)))
        pictures["reconstructions"] = image_grid(torch.cat([originals, copies.cpu()]), len(originals))
        if model.conditional:
            pictures["translations"] = _translations(model, originals)
    if model.code_stride:
        return pictures
    with seeded("pictures", device=model.device):
        pictures["samples"] = _samples(model)
        if model.prior.dim == 2:
            pictures["latent_grid"] = _decoded_plane(model)
    return pictures


def _translations(model: Any, originals: Tensor) -> Image.Image:
    names = model.class_names[:COLUMNS]
    columns = [originals, *(model.translate(originals, label).cpu() for label in range(len(names)))]
    return image_grid(torch.stack(columns, 1).flatten(0, 1), len(columns), titles=["source", *names])


def _samples(model: Any) -> Image.Image:
    names = model.class_names[:COLUMNS] if model.knows_classes else []
    width = len(names) or COLUMNS
    labels = torch.arange(width * COLUMNS) % min(len(model.class_names), width)
    return image_grid(model.sample(len(labels), labels), width, titles=names)


def _decoded_plane(model: Any) -> Image.Image:
    low, high = model.prior.sample(2000).float().cpu().quantile(torch.tensor([0.01, 0.99]), dim=0)
    xs = torch.linspace(low[0], high[0], LATENT_GRID)
    ys = torch.linspace(high[1], low[1], LATENT_GRID)
    codes = torch.cartesian_prod(ys, xs).flip(1)
    labels = torch.arange(len(codes)) % len(model.class_names)
    return image_grid(model.decode(codes, labels), LATENT_GRID)
