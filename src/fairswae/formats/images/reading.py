"""Finding image files, and reading them upright and in sRGB."""

import io
import logging
import os
import re
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from PIL import ExifTags, Image, ImageFile

from fairswae._support.errors import InputError, require
from fairswae.formats.images.deep import (
    TIFF_MARKS,
    Deep,
    Samples,
    as_levels,
    deep_colour,
    is_heif,
    open_heif,
    open_tiff,
)
from fairswae.formats.images.profiles import stated_profile, to_srgb

MAX_PIXELS = 120_000_000
# Pillow decodes these itself. For EPS and a few others it would start a program.
FORMATS = ("JPEG", "PNG", "BMP", "GIF", "PPM", "TIFF", "WEBP", "AVIF", "JPEG2000", "TGA")
_READ = ", ".join([*FORMATS, "HEIC"])
SUFFIXES = frozenset(
    {".jpg", ".jpeg", ".jpe", ".jfif", ".png", ".bmp", ".gif", ".ppm", ".pgm", ".pbm", ".pnm"}
    | {".tif", ".tiff", ".webp", ".avif", ".jp2", ".tga", ".heic", ".heif", ".hif"}
)
_CLUTTER = frozenset({"__macosx", "__pycache__", "@eadir", "$recycle.bin", "system volume information"})
_GREY_MODES = ("1", "L", "LA", "I", "I;16", "I;16B", "I;16L", "I;16N", "F")
# How files that are sound but not read begin.
_OTHER_KINDS = {
    rb"$": "empty",
    rb"%PDF|%!PS": "PDF or PostScript. Convert it to PNG",
    rb"(?is).{0,300}<svg": "SVG. Convert it to PNG",
    rb"(?i)\s*<(!doctype html|html|\?xml)": "a web page, perhaps from a download that failed",
    rb"version https://git-lfs": "a Git LFS pointer. Run git lfs pull",
    rb"8BPS": "a Photoshop document. Convert it to PNG or TIFF",
    rb"v/1\x01|#\?RADIANCE": "in high dynamic range. Convert it to PNG or TIFF",
    rb"\xff\x0a|\0\0\0\x0cJXL ": "JPEG XL. Convert it to PNG",
    rb"(?s).{128}DICM": "DICOM. Convert it to PNG or TIFF",
    rb"(?s)FUJIFILM|IIRO|IIU\0|.{4}ftypcrx": "a camera's raw file. Develop it to JPEG or TIFF",
    rb"(?s)\xff\xd8.*\xff[\xc1-\xc3]\0[\x0b\x11][\x09-\x10]": "a JPEG of more than 8 bits. Convert it to PNG or TIFF",
}
# These would print their remarks on metadata, file after file. A fault that spoils the pixels is an error.
for _library in ("tifffile", "imagecodecs"):
    logging.getLogger(_library).addHandler(logging.NullHandler())


class Member(NamedTuple):
    """A file in an archive."""

    archive: Path
    name: str
    content: bytes

    def open(self, mode: str) -> BinaryIO:
        return io.BytesIO(self.content)

    def __str__(self) -> str:
        return f"{self.name} in {self.archive}"


class Picture(NamedTuple):
    """An upright image in sRGB."""

    #: (H, W, 3) uint8, or uint16 for 16-bit input.
    pixels: np.ndarray
    #: (H, W) of the same dtype, or None if the file has no transparency.
    alpha: np.ndarray | None


def open_image(path: str | Path) -> Picture:
    """Read an image at full size. Its content decides the format, not its extension."""
    with _opened(path) as (file, image):
        return _decoded(file, image)


def load_pixels(path: str | Path | Member, shape: tuple[int, int, int]) -> np.ndarray:
    """Read an image as (C, H, W) bytes, the way that training does: see `fit_picture`."""
    with _opened(path) as (file, image):
        if not isinstance(image, Deep):
            side = 4 * max(shape[1:])
            image.draft(None, (side, side))  # a large JPEG decodes much faster at a fraction of its size
        return fit_picture(_decoded(file, image), shape)


def header_shape(path: str | Path | Member) -> tuple[int, int, int]:
    """An image's upright (C, H, W), with 1 channel for grey and 3 for colour, read without its pixels."""
    with _opened(path) as (_, image):
        if isinstance(image, Deep):
            return image.shape
        # Pillow turns a TIFF by itself, and would decode all of a PNG to look for its EXIF.
        turned = image.format != "TIFF" and "exif" in image.info and _orientation(image) >= 5
        width, height = image.size[::-1] if turned else image.size
        return channels_of(image), height, width


def channels_of(image: Image.Image) -> int:
    """1 if the image's mode or palette allows only grey, and otherwise 3."""
    if image.mode == "P":
        colours = image.getpalette() or []
        return 1 if colours[::3] == colours[1::3] == colours[2::3] else 3
    return 1 if image.mode in _GREY_MODES else 3


def fit_picture(picture: Picture, shape: tuple[int, int, int]) -> np.ndarray:
    """Lay a picture on white, scale it to cover (H, W) and crop the centre. Returns (C, H, W) bytes."""
    channels, height, width = shape
    require(channels in (1, 3), f"image files give 1 or 3 channels, not {channels}")
    image = Image.fromarray(_bytes(picture.pixels))
    if picture.alpha is not None:
        image = Image.composite(image, Image.new("RGB", image.size, "white"), Image.fromarray(_bytes(picture.alpha)))
    if channels == 1:
        image = image.convert("L")
    if image.size != (width, height):
        scale = min(image.width / width, image.height / height)
        left, top = (max(round(margin) // 2, 0) for margin in np.subtract(image.size, (scale * width, scale * height)))
        box = left, top, min(left + scale * width, image.width), min(top + scale * height, image.height)
        image = image.resize((width, height), Image.Resampling.BILINEAR, box)
    return np.atleast_3d(np.asarray(image)).transpose(2, 0, 1).copy()


def are_pictures(values: object) -> bool:
    """Whether this is a list of Pillow's images."""
    return isinstance(values, list | tuple) and bool(values) and all(isinstance(own, Image.Image) for own in values)


def as_picture(image: Image.Image) -> Picture:
    """Convert a Pillow image."""
    tile = getattr(image, "tile", None)
    top = {"L;2": 3, "L;4": 15}.get(str(tile[0].args)) if tile and image.format == "PNG" else None
    if top and image.info.get("transparency", 255) <= top:  # Pillow widens the levels to bytes, but not the clear one
        image.info["transparency"] *= 255 // top
    image.load()
    profile = image.info.get("icc_profile") or _stated(image)
    if image.mode == "F" or image.mode.startswith("I"):
        colour, key = as_levels(np.asarray(image))[..., None], image.info.get("transparency")
        alpha = None if key is None else (colour[..., 0] != key).astype(np.uint16) * 65535
    elif image.mode == "CMYK" and profile:
        colour, alpha = np.asarray(image), None
    else:
        stored = np.array(image.convert("RGBA" if image.has_transparency_data else "RGB"))
        colour = stored[..., : 1 if profile and image.mode in _GREY_MODES else 3]
        alpha = stored[..., 3] if stored.shape[2] == 4 else None
    return _finished(Samples(colour, alpha, profile, _orientation(image)))


def find_images(folder: str | Path) -> list[Path]:
    """The image files in and below a folder, in the same order on every platform."""
    return [Path(folder, name) for name in image_names(folder)]


def image_names(folder: str | Path) -> Iterator[str]:
    """`find_images`, as paths relative to the folder."""
    return filter(is_image_name, file_names(folder))


def file_names(folder: str | Path, above: tuple[str, ...] = ()) -> Iterator[str]:
    """The same for all visible files. Links are followed, but not in a circle."""
    real = os.path.realpath(folder)
    if real in above:
        return
    for entry in visible_entries(folder):
        if entry.is_dir():
            yield from (f"{entry.name}/{name}" for name in file_names(entry.path, (*above, real)))
        else:
            yield entry.name


def is_image_name(name: str) -> bool:
    """Whether a file name ends like an image's."""
    return name[name.rfind(".") :].lower() in SUFFIXES


def is_visible(name: str) -> bool:
    """Whether a file or folder is neither hidden nor one that systems leave behind."""
    return name[0] != "." and name.lower() not in _CLUTTER


def visible_entries(folder: str | Path) -> list[os.DirEntry[str]]:
    """A folder's entries in order of name, without hidden ones and those that systems leave behind."""
    try:
        with os.scandir(folder) as entries:
            kept = [entry for entry in entries if is_visible(entry.name)]
    except OSError as error:
        raise InputError(f"cannot read the folder {folder}: {error.strerror or error}") from error
    return sorted(kept, key=lambda entry: composed(entry.name))


def composed(name: str) -> str:
    """One spelling of accented letters, which macOS stores as two characters and other systems as one."""
    return unicodedata.normalize("NFC", name)


@contextmanager
def _opened(path: str | Path | Member) -> Iterator[tuple[BinaryIO, ImageFile.ImageFile | Deep]]:
    too_large = f"{path} is past the limit of {MAX_PIXELS // 10**6} megapixels"
    try:
        # Pillow warns of damaged metadata, and of sizes below our limit.
        with (
            warnings.catch_warnings(action="ignore"),
            (path if isinstance(path, Member) else Path(path)).open("rb") as given,
        ):
            file = given if given.seekable() else io.BytesIO(given.read())
            image = _identified(file)
            height, width = image.shape[1:] if isinstance(image, Deep) else (image.height, image.width)
            require(height * width <= MAX_PIXELS, too_large)
            yield file, image
    except Image.DecompressionBombError as error:
        raise InputError(too_large) from error
    except Exception as error:  # on damaged files, the decoders raise nearly every type
        reason = getattr(error, "strerror", None) or error
        raise InputError(too_large if str(error) == too_large else f"cannot read the image {path}: {reason}") from error


def _identified(file: BinaryIO) -> ImageFile.ImageFile | Deep:
    start = file.read(32)
    file.seek(0)
    if deep := open_tiff(file) if start[:4] in TIFF_MARKS else open_heif(file) if is_heif(start) else None:
        return deep
    try:
        return Image.open(file, formats=FORMATS)
    except Image.UnidentifiedImageError as error:
        file.seek(0)
        start = file.read(2**16)
        kind = next((kind for mark, kind in _OTHER_KINDS.items() if re.match(mark, start)), None)
        raise ValueError(f"it is {kind or f'damaged, or none of {_READ}'}") from error


def _decoded(file: BinaryIO, image: ImageFile.ImageFile | Deep) -> Picture:
    if isinstance(image, Deep):
        return _finished(image.decode())
    if samples := deep_colour(file, image):
        return _finished(samples._replace(orientation=_orientation(image)))
    return as_picture(image)


def _finished(samples: Samples) -> Picture:
    colour, alpha, profile, orientation = samples
    pixels = _upright(to_srgb(colour, profile), orientation)
    return Picture(pixels, None if alpha is None else _upright(alpha, orientation))


def _stated(image: Image.Image) -> bytes | None:
    with suppress(Exception):  # damaged metadata does not spoil the pixels
        if "exif" in image.info or image.format == "TIFF":
            return stated_profile(image.getexif())
    return None


def _orientation(image: Image.Image) -> int:
    with suppress(Exception):  # damaged metadata does not spoil the pixels
        if (value := image.getexif().get(ExifTags.Base.Orientation, 1)) in range(1, 9):
            return int(value)
    return 1


def _upright(array: np.ndarray, orientation: int) -> np.ndarray:
    if orientation >= 5:
        array = array.swapaxes(0, 1)
    rows, columns = -1 if orientation in (3, 4, 7, 8) else 1, -1 if orientation in (2, 3, 6, 7) else 1
    return np.ascontiguousarray(array[::rows, ::columns])


def _bytes(array: np.ndarray) -> np.ndarray:
    return array if array.dtype == np.uint8 else np.rint(np.arange(65536) / 257).astype(np.uint8)[array]
