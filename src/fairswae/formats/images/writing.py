"""Saving photos at their own depth, and colour maps as .cube files."""

import io
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from PIL import Image

from fairswae._support.errors import require
from fairswae._support.files import atomic_path, write_text
from fairswae.formats.images.reading import Picture

FORMATS = {
    ".jpg": "JPEG",
    ".jpeg": "JPEG",
    ".png": "PNG",
    ".tif": "TIFF",
    ".tiff": "TIFF",
    ".webp": "WEBP",
    ".bmp": "BMP",
}
_PNG_LEVEL = 2  # higher levels take several times as long on a photo, and save little
_OPTIONS: dict[str, dict[str, Any]] = {
    "JPEG": {"quality": 95, "subsampling": 0},
    "PNG": {"compress_level": _PNG_LEVEL},
    "WEBP": {"quality": 95},
}
_LONGEST_SIDE = {"JPEG": 65_500, "WEBP": 16_383}


def check_photo_format(path: str | Path, picture: Picture | None = None) -> str:
    """The format that a name asks for. It must be able to hold the picture's size and transparency."""
    kind = FORMATS.get(Path(path).suffix.lower(), "")
    require(kind, f"cannot write {path}: its name must end in one of {', '.join(FORMATS)}")
    if picture is not None:
        side = _LONGEST_SIDE.get(kind, np.inf)
        require(
            max(picture.pixels.shape) <= side, f"cannot write {path}: {kind} holds {side:,} pixels a side. Use .png"
        )
        opaque = picture.alpha is None or picture.alpha.min() == np.iinfo(picture.alpha.dtype).max
        require(opaque or kind not in ("JPEG", "BMP"), f"cannot write {path}: it would lose the transparency. Use .png")
    return kind


def save_photo(path: str | Path, picture: Picture) -> None:
    """Write a picture atomically. PNG and TIFF keep 16 bits, and the other formats round them to 8."""
    kind = check_photo_format(path, picture)
    pixels = picture.pixels
    if picture.alpha is not None and kind not in ("JPEG", "BMP"):
        pixels = np.dstack([pixels, picture.alpha])
    with atomic_path(path) as draft, draft.open("wb") as file:
        if pixels.dtype == np.uint16 and kind in ("PNG", "TIFF"):  # Pillow has no 16-bit colour
            _save_deep(file, np.ascontiguousarray(pixels), kind)
        else:
            pixels = pixels if pixels.dtype == np.uint8 else np.rint(pixels / np.float32(257)).astype(np.uint8)
            Image.fromarray(pixels).save(file, kind, **_OPTIONS.get(kind, {}))


def write_cube(path: str | Path, table: np.ndarray) -> None:
    """Write `table[b, g, r]`, colours in [0, 1], as a 3-D LUT. Red changes fastest."""
    text = io.StringIO()
    np.savetxt(text, table.reshape(-1, 3), "%.6f", header=f'TITLE "fairswae"\nLUT_3D_SIZE {len(table)}', comments="")
    write_text(path, text.getvalue())


def _save_deep(file: BinaryIO, pixels: np.ndarray, kind: str) -> None:
    import imagecodecs
    import tifffile

    if kind == "PNG":
        file.write(imagecodecs.png_encode(pixels, level=_PNG_LEVEL, filter=imagecodecs.PNG.FILTER.UP))
    else:
        extra = ["unassalpha"] if pixels.shape[2] == 4 else None
        tifffile.imwrite(file, pixels, photometric="rgb", extrasamples=extra, metadata=None, software=False)
