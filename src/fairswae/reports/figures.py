"""What all pictures share. Figures are made without pyplot, so they need no display and keep no state."""

import io
import textwrap
import unicodedata
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
from matplotlib import colormaps, font_manager, rc_context
from matplotlib.artist import Artist
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont, ImageOps
from torch import Tensor

from fairswae._support.files import atomic_path

#: In inches: the width of one column of a two-column paper, and the height of a line of its 8-point type.
COLUMN, LINE = 3.3, 0.135
# Both are made for the common kinds of colour blindness: Okabe and Ito's without its yellow, and Petroff's.
FEW_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"]
TEN_COLOURS = [
    "#3f90da",
    "#ffa90e",
    "#bd1f01",
    "#94a4a2",
    "#832db6",
    "#a96b59",
    "#e76300",
    "#b9ac70",
    "#717581",
    "#92dadd",
]
TITLE_SIZE = 13  # in pixels, above a grid of images
MARKERS = "os^DvPX"
# Without dates, the same figure gives the same file.
VECTOR_FORMATS = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
# For the scripts that Matplotlib's own font lacks, where one of these is installed.
FALLBACK_FONTS = ("Noto Sans CJK JP", "Noto Sans CJK SC", "WenQuanYi Zen Hei", "Microsoft YaHei", "Arial Unicode MS")


def plain(text: str, limit: int = 40) -> str:
    """Users' text as a label that Matplotlib shows as it is, and never reads as a formula."""
    text = "".join(char if char.isprintable() else " " for char in text)
    text = text if len(text) <= limit else text[: limit - 1] + "…"
    return text.replace("$", r"\$")


def palette(count: int) -> NDArray[np.float64]:
    """(count, 4) colours that tell categories apart, also for the colour-blind."""
    if count <= len(TEN_COLOURS):
        return to_rgba_array((FEW_COLOURS if count <= len(FEW_COLOURS) else TEN_COLOURS)[:count])
    return colormaps["viridis"](np.linspace(0, 0.95, count))


def marks(count: int) -> tuple[NDArray[np.float64], list[str]]:
    """A colour and a marker for each of some series. Past ten the colours repeat, but not with the same marker."""
    colours = palette(min(count, len(TEN_COLOURS)))
    return colours[np.arange(count) % len(colours)], [MARKERS[index % len(MARKERS)] for index in range(count)]


def wrapped(text: str, width: int) -> str:
    """Users' text in full, as lines of about `width` narrow characters.

    >>> wrapped("great white shark", 12).splitlines()
    ['great white', 'shark']
    """
    wide = any(unicodedata.east_asian_width(char) in "WF" for char in text)
    parts = [textwrap.wrap(part, width * 3 // 5 if wide else width) for part in text[:300].split("\n")[:10]]
    return "\n".join(plain(line, width) for part in parts for line in part)


def lines(text: str) -> int:
    return text.count("\n") + 1


def legend_above(figure: Figure, handles: Sequence[Artist], titles: Sequence[str]) -> float:
    """Name the series above the axes. Returns the inches that this takes."""
    columns = 2 if max(map(len, titles)) <= 20 else 1
    labels = [wrapped(title, 44) for title in titles]
    figure.legend(handles, labels, loc="outside upper left", ncols=columns, handletextpad=0.3, labelspacing=0.25)
    return 0.1 + (LINE + 0.015) * -(-sum(map(lines, labels)) // columns)


@contextmanager
def paper_style() -> Iterator[None]:
    """Type that can be read at one column's width, and that stays text in PDF and SVG."""
    sizes = ["font.size", "axes.labelsize", "xtick.labelsize", "ytick.labelsize", "legend.fontsize", "figure.titlesize"]
    style = {"font.family": ["DejaVu Sans", *_installed_fonts(), "sans-serif"], "text.usetex": False}
    style |= {"pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "fairswae", "savefig.bbox": None}
    style |= {"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False}
    with rc_context(style | dict.fromkeys(sizes, 8)), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the fonts lack
        yield


@paper_style()
def save_vectors(draw: Callable[[], Figure], stem: Path) -> bytes:
    """Draw a figure and write it as PDF and as SVG, which is also returned."""
    figure = draw()
    for suffix, metadata in VECTOR_FORMATS.items():
        with atomic_path(stem.with_name(f"{stem.name}.{suffix}")) as draft:
            figure.savefig(draft, dpi=300, metadata=metadata)
            content = draft.read_bytes()
        figure.set_layout_engine(None)  # laying it out is half of the work, and once is enough
    return content


@cache
def _installed_fonts() -> list[str]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return [name for name in FALLBACK_FONTS if name in installed]


def render(figure: Figure, dpi: int = 100) -> Image.Image:
    """Draw a figure."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        figure.savefig(buffer, format="png", dpi=dpi, pil_kwargs={"compress_level": 1})
    return Image.open(buffer).convert("RGB")


def to_bytes(images: Tensor) -> Tensor:
    """Floats in [0, 1] as bytes, clamped and rounded."""
    return images.detach().float().clamp(0, 1).mul_(255).round_().byte()


def as_image(image: Tensor) -> Image.Image:
    """Convert (1 or 3, H, W) floats in [0, 1]."""
    return Image.fromarray(to_bytes(image).permute(1, 2, 0).squeeze(2).cpu().numpy())


def image_grid(images: Tensor, columns: int, min_width: int = 560, titles: Sequence[str] = ()) -> Image.Image:
    """Tile (N, C, H, W) floats in [0, 1], enlarged by a whole factor, with any `titles` above the columns."""
    count, _, height, width = images.shape
    tiles = to_bytes(images[:, :3] if images.shape[1] >= 3 else images[:, :1].expand(-1, 3, -1, -1)).cpu()
    grid = Image.new("RGB", (columns * (width + 1) + 1, -(-count // columns) * (height + 1) + 1), "gray")
    for index, tile in enumerate(tiles.permute(0, 2, 3, 1).numpy()):
        row, column = divmod(index, columns)
        grid.paste(Image.fromarray(tile), (1 + column * (width + 1), 1 + row * (height + 1)))
    zoom = max(min_width // grid.width, 1)
    grid = grid.resize((grid.width * zoom, grid.height * zoom), Image.Resampling.NEAREST)
    if not titles:
        return grid
    pitch, font = (width + 1) * zoom, ImageFont.truetype(font_manager.findfont("DejaVu Sans"), TITLE_SIZE)
    labels = [" ".join(title.split())[:40] for title in titles]
    longest = max(map(font.getlength, labels))
    turned = longest > pitch - 4
    margin = round(longest if turned else TITLE_SIZE) + 8
    grid = ImageOps.expand(grid, (0, margin, 0, 0), "white")
    for column, label in enumerate(labels):
        cell = Image.new("RGB", (margin, pitch) if turned else (pitch, margin), "white")
        ImageDraw.Draw(cell).text((cell.width / 2, cell.height / 2), label, "black", font, "mm")
        grid.paste(cell.rotate(90 * turned, expand=True), (column * pitch, 0))
    return grid


def save_picture(picture: Image.Image, path: str | Path) -> None:
    """Write a picture atomically, in the format that its name asks for."""
    with atomic_path(path) as draft:
        picture.save(draft)
