"""What all pictures share. Figures are made without pyplot, so they need no display and keep no state."""

import io
import warnings
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image
from torch import Tensor

from fairswae.files import atomic_path


def plain(text: str, limit: int = 40) -> str:
    """Users' text as a label that Matplotlib shows as it is, and never reads as a formula."""
    text = "".join(char if char.isprintable() else " " for char in text)
    text = text if len(text) <= limit else text[: limit - 1] + "…"
    return text.replace("$", r"\$")


def palette(count: int) -> NDArray[np.float64]:
    """(count, 4) colours that tell categories apart."""
    if count <= 20:
        return colormaps["tab10" if count <= 10 else "tab20"](np.arange(count))
    return colormaps["turbo"](np.linspace(0, 1, count))


def render(figure: Figure, dpi: int = 100) -> Image.Image:
    """Draw a figure."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        figure.savefig(buffer, format="png", dpi=dpi, pil_kwargs={"compress_level": 1})
    return Image.open(buffer).convert("RGB")


def to_bytes(images: Tensor) -> Tensor:
    """Floats in [0, 1] as bytes, clamped and rounded."""
    return images.detach().float().clamp(0, 1).mul(255).round().byte()


def image_grid(images: Tensor, columns: int, min_width: int = 560) -> Image.Image:
    """Tile (N, C, H, W) floats in [0, 1], enlarged by a whole factor to be easy to look at."""
    count, _, height, width = images.shape
    tiles = to_bytes(images[:, :3] if images.shape[1] >= 3 else images[:, :1].expand(-1, 3, -1, -1)).cpu()
    grid = Image.new("RGB", (columns * (width + 1) + 1, -(-count // columns) * (height + 1) + 1), "gray")
    for index, tile in enumerate(tiles.permute(0, 2, 3, 1).numpy()):
        row, column = divmod(index, columns)
        grid.paste(Image.fromarray(tile), (1 + column * (width + 1), 1 + row * (height + 1)))
    zoom = max(min_width // grid.width, 1)
    return grid.resize((grid.width * zoom, grid.height * zoom), Image.Resampling.NEAREST)


def save_picture(picture: Image.Image, path: str | Path) -> None:
    """Write a picture atomically, in the format that its name asks for."""
    with atomic_path(path) as draft:
        picture.save(draft)
