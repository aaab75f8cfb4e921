"""Finding image files, and reading them upright and in sRGB."""

import functools
import io
import os
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import ExifTags, Image, ImageCms, ImageFile

from fairswae.errors import InputError, require

MAX_PIXELS = 120_000_000
# Pillow decodes these itself. For EPS and a few others it would start a program.
FORMATS = ("JPEG", "PNG", "BMP", "GIF", "PPM", "TIFF", "WEBP", "AVIF", "JPEG2000", "TGA")
# HEIC cannot be read. It is listed so that such photos get a message, and are not left out unnoticed.
SUFFIXES = frozenset(
    {".jpg", ".jpeg", ".jpe", ".jfif", ".png", ".bmp", ".gif", ".ppm", ".pgm", ".pbm", ".pnm"}
    | {".tif", ".tiff", ".webp", ".avif", ".jp2", ".tga", ".heic", ".heif"}
)
_CLUTTER = frozenset({"__macosx", "__pycache__", "@eadir", "$recycle.bin", "system volume information"})
_GREY_MODES = ("1", "L", "LA", "I", "I;16", "I;16B", "I;16L", "I;16N", "F")


class Picture(NamedTuple):
    """An upright image in sRGB."""

    #: (H, W, 3) uint8, or uint16 for 16-bit input.
    pixels: np.ndarray
    #: (H, W) of the same dtype, or None if the file has no transparency.
    alpha: np.ndarray | None


def open_image(path: str | Path) -> Picture:
    """Read an image at full size. Its content decides the format, not its extension."""
    with _opened(path) as image:
        return as_picture(image, _low_bytes(path, image))


def load_pixels(path: str | Path, shape: tuple[int, int, int]) -> np.ndarray:
    """Read an image as (C, H, W) bytes, the way that training does: see `fit_picture`."""
    with _opened(path) as image:
        side = 4 * max(shape[1:])
        image.draft(None, (side, side))  # a large JPEG decodes much faster at a fraction of its size
        return fit_picture(as_picture(image, _low_bytes(path, image)), shape)


def header_shape(path: str | Path) -> tuple[int, int, int]:
    """An image's upright (C, H, W), with 1 channel for grey and 3 for colour, read without its pixels."""
    with _opened(path) as image:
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


def as_picture(image: Image.Image, low_bytes: np.ndarray | None = None) -> Picture:
    """Convert a Pillow image. `low_bytes` are what Pillow drops of 16-bit colour."""
    image.load()
    if image.mode == "F" or image.mode.startswith("I"):
        pixels, alpha = _deep_grey(image)
    else:
        plain = image.convert("RGBA" if image.has_transparency_data else "RGB")
        stored = np.array(plain)
        pixels, alpha = stored[..., :3], stored[..., 3] if plain.mode == "RGBA" else None
        converted = _through_profile(image, plain)
        if low_bytes is not None:
            wide = stored.astype(np.uint16) << 8
            wide[..., : low_bytes.shape[2]] |= low_bytes
            if alpha is not None:
                alpha = wide[..., 3] if low_bytes.shape[2] == 4 else alpha.astype(np.uint16) * 257
            if converted is not None:  # Pillow converts bytes only, so move each pixel as its high byte moves
                wide[..., :3] = (wide[..., :3] + 257 * (converted.astype(np.int32) - pixels)).clip(0, 65535)
            pixels = wide[..., :3]
        elif converted is not None:
            pixels = converted
    orientation = _orientation(image)
    return Picture(_upright(pixels, orientation), None if alpha is None else _upright(alpha, orientation))


def find_images(folder: str | Path) -> list[Path]:
    """The image files in and below a folder, in the same order on every platform."""
    return [Path(folder, name) for name in image_names(folder)]


def image_names(folder: str | Path, above: tuple[str, ...] = ()) -> Iterator[str]:
    """`find_images`, as paths relative to the folder. Links are followed, but not in a circle."""
    real = os.path.realpath(folder)
    if real in above:
        return
    for entry in visible_entries(folder):
        if entry.is_dir():
            yield from (f"{entry.name}/{name}" for name in image_names(entry.path, (*above, real)))
        elif is_image_name(entry.name):
            yield entry.name


def is_image_name(name: str) -> bool:
    """Whether a file name ends like an image's."""
    return name[name.rfind(".") :].lower() in SUFFIXES


def visible_entries(folder: str | Path) -> list[os.DirEntry[str]]:
    """A folder's entries in order of name, without hidden ones and those that systems leave behind."""
    try:
        with os.scandir(folder) as entries:
            kept = [entry for entry in entries if entry.name[0] != "." and entry.name.lower() not in _CLUTTER]
    except OSError as error:
        raise InputError(f"cannot read the folder {folder}: {error.strerror or error}") from error
    return sorted(kept, key=lambda entry: composed(entry.name))


def composed(name: str) -> str:
    """One spelling of accented letters, which macOS stores as two characters and other systems as one."""
    return unicodedata.normalize("NFC", name)


@contextmanager
def _opened(path: str | Path) -> Iterator[ImageFile.ImageFile]:
    too_large = f"{path} is past the limit of {MAX_PIXELS // 10**6} megapixels"
    try:
        # Pillow warns of damaged metadata, and of sizes below our limit.
        with warnings.catch_warnings(action="ignore"), Image.open(path, formats=FORMATS) as image:
            require(image.width * image.height <= MAX_PIXELS, too_large)
            yield image
    except InputError:
        raise
    except Image.DecompressionBombError as error:
        raise InputError(too_large) from error
    except Image.UnidentifiedImageError as error:
        raise InputError(f"cannot read the image {path}: it is damaged, or none of {', '.join(FORMATS)}") from error
    except Exception as error:  # on damaged files, Pillow's decoders raise nearly every type
        raise InputError(f"cannot read the image {path}: {getattr(error, 'strerror', None) or error}") from error


def _low_bytes(path: str | Path, image: ImageFile.ImageFile) -> np.ndarray | None:
    """Pillow keeps the high byte of 16-bit colour. Decoding in the other byte order gives the low one."""
    if image.format not in ("PNG", "TIFF") or not image.tile:
        return None
    first = image.tile[0].args
    layout = str(first[0] if isinstance(first, tuple) else first)
    if layout[:-1] not in ("RGB;16", "RGBA;16", "RGBX;16", "LA;16"):
        return None
    swapped = "RGBA" if layout == "LA;16B" else layout[:-1] + ("L" if layout[-1] == "B" else "B")
    with Image.open(path, formats=FORMATS) as again:
        again.tile = [
            tile._replace(args=(swapped, *tile.args[1:]) if isinstance(tile.args, tuple) else swapped)
            for tile in again.tile
        ]
        low = np.asarray(again)
    return low[..., [1, 1, 1, 3]] if layout == "LA;16B" else low


def _deep_grey(image: Image.Image) -> tuple[np.ndarray, np.ndarray | None]:
    values, top = np.asarray(image), 1 if image.mode == "F" else 65535
    if not (values.min() >= 0 and values.max() <= top):
        raise ValueError(f"its values run from {values.min():g} to {values.max():g}. Scale them to between 0 and {top}")
    levels = (np.rint(values * 65535) if image.mode == "F" else values).astype(np.uint16)
    key = image.info.get("transparency")
    alpha = None if key is None else (levels != key).astype(np.uint16) * 65535
    if transform := _to_srgb(image.info.get("icc_profile"), "L"):
        curve = np.asarray(transform.apply(Image.frombytes("L", (256, 1), bytes(range(256)))))[0, :, 1]
        levels = np.interp(np.arange(65536) / 257, np.arange(256), curve * 257.0).round().astype(np.uint16)[levels]
    return levels[..., None].repeat(3, axis=2), alpha


def _through_profile(image: Image.Image, plain: Image.Image) -> np.ndarray | None:
    """The pixels in sRGB, or None if the image has no usable profile."""
    mode = "CMYK" if image.mode == "CMYK" else "L" if image.mode in _GREY_MODES else "RGB"
    transform = _to_srgb(image.info.get("icc_profile"), mode)
    return np.array(transform.apply(image if mode == "CMYK" else plain.convert(mode))) if transform else None


@functools.lru_cache(maxsize=8)
def _to_srgb(profile: bytes | None, mode: str) -> ImageCms.ImageCmsTransform | None:
    if profile:
        with suppress(ImageCms.PyCMSError, OSError):  # viewers too ignore a damaged or mismatched profile
            source = ImageCms.ImageCmsProfile(io.BytesIO(profile))
            return ImageCms.buildTransform(source, ImageCms.createProfile("sRGB"), mode, "RGB")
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
