"""The images that Pillow reads wrongly or not at all: TIFF, PNG and PPM of more than 8 bits, and HEIC."""

from collections.abc import Callable
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from PIL import Image, ImageFile

from fairswae._support.errors import import_extra
from fairswae.formats.images.profiles import numbered_profile, stated_profile

TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_WHITE_IS_ZERO, _PALETTE = 0, 3
# For each photometric interpretation of TIFF that is read, the samples that hold a pixel's colour.
_COLOUR_SAMPLES = {0: 1, 1: 1, 2: 3, 3: 1, 5: 4}
_PREMULTIPLIED, _ALPHA = 1, 2
_HDR_CURVES = (16, 18)


class Samples(NamedTuple):
    """An image as its file stores it, in bytes or in 16-bit levels."""

    #: (H, W, C) of grey, RGB or CMYK.
    colour: np.ndarray
    alpha: np.ndarray | None
    profile: bytes | None
    orientation: int = 1


class Deep(NamedTuple):
    """An image that has been opened but not decoded."""

    #: Upright (C, H, W), with 1 channel for grey and 3 for colour.
    shape: tuple[int, int, int]
    decode: Callable[[], Samples]


def as_levels(values: np.ndarray, top: float | None = None) -> np.ndarray:
    """16-bit levels of values from 0 to `top`: by default 1 for floats, and 65535 for whole numbers."""
    floats = values.dtype.kind == "f"
    top = top or (1 if floats else 65535)
    if values.dtype == np.uint16 and top == 65535:
        return values
    low, high, slack = values.min(), values.max(), 0.002 * top * floats  # resampling overshoots a little
    if not (low >= -slack and high <= top + slack):
        kind = "float samples" if floats else "values"
        raise ValueError(f"its {kind} run from {low:g} to {high:g}. Scale them to between 0 and {top}")
    return np.rint(values.astype(np.float32) * np.float32(65535 / top)).clip(0, 65535).astype(np.uint16)


def is_heif(start: bytes) -> bool:
    """From a file's first bytes. AVIF has the same container, and Pillow reads it."""
    return start[4:8] == b"ftyp" and b"avi" not in start and start[8:11] in (b"hei", b"hev", b"mif", b"msf")


def open_heif(file: BinaryIO) -> Deep:
    """The main image, which the library turns upright."""
    image = import_extra("pillow_heif", "photos", "it is HEIC. Convert it to JPEG or PNG, or else add").open_heif(
        file, convert_hdr_to_8bit=False, hdr_to_16bit=False
    )
    stated = image.info.get("nclx_profile") or {}
    if stated.get("transfer_characteristics") in _HDR_CURVES:
        raise ValueError("it is HEIC in high dynamic range. Convert it to an ordinary JPEG or PNG")

    def decode() -> Samples:
        values = np.atleast_3d(np.array(image))
        values = values if values.dtype == np.uint8 else as_levels(values, 2 ** image.info["bit_depth"] - 1)
        profile = image.info.get("icc_profile") or numbered_profile(stated.get("color_primaries"))
        return _with_alpha(values, 3 if values.shape[2] > 2 else 1, profile, image.premultiplied_alpha)

    return Deep((3 if image.mode.startswith("RGB") else 1, image.size[1], image.size[0]), decode)


def open_tiff(file: BinaryIO) -> Deep | None:
    """The first page. None if it is one of the plain kinds of up to 8 bits, which Pillow reads."""
    import tifffile

    try:
        page = tifffile.TiffFile(file).pages.first
    except Exception:  # Pillow forgives some faults
        return None
    bits, kind, samples = page.bitspersample, int(page.photometric), page.samplesperpixel
    if page.sampleformat == 1 and (bits == 8 or (bits in (1, 2, 4) and samples == 1)):
        if kind > 1 or samples < 3:
            return None
    elif kind not in _COLOUR_SAMPLES or not isinstance(bits, int):
        name = getattr(page.photometric, "name", kind)
        raise ValueError(f"it is a TIFF of {bits}-bit {name} samples. Save it as RGB or grey")
    colours, extra = _COLOUR_SAMPLES[kind], (*page.extrasamples, _ALPHA)[0]
    if not colours <= samples <= (2 if colours == 1 else 8) or page.imagedepth > 1:
        raise ValueError(f"it is a TIFF of {samples * page.imagedepth} bands. Save it as RGB or grey")
    orientation = int(page.tags.valueof(274, 1)) if page.tags.valueof(274, 1) in range(1, 9) else 1

    def decode() -> Samples:
        values = np.moveaxis(page.asarray(squeeze=False, maxworkers=1)[:, 0], 0, -1)
        values = values.reshape(page.imagelength, page.imagewidth, samples)
        if kind == _PALETTE:
            return Samples(np.asarray(page.colormap).T[values[..., 0]], None, page.iccprofile, orientation)
        values = values[..., : colours + (extra in (_ALPHA, _PREMULTIPLIED))]
        values = as_levels(values, _white_level(page, values))
        if kind == _WHITE_IS_ZERO:
            values[..., 0] = 65535 - values[..., 0]
        profile = page.iccprofile or _tiff_exif_profile(file)
        return _with_alpha(values, colours, profile, extra == _PREMULTIPLIED)._replace(orientation=orientation)

    height, width = (page.imagewidth, page.imagelength) if orientation >= 5 else (page.imagelength, page.imagewidth)
    return Deep((1 if kind < 2 else 3, height, width), decode)


def deep_colour(file: BinaryIO, image: ImageFile.ImageFile) -> Samples | None:
    """A PNG or a PPM of which Pillow would keep only 8 bits. None for any other image."""
    tile = image.tile[0] if image.tile else None
    if image.format == "PNG" and tile and tile.args in ("RGB;16B", "RGBA;16B", "LA;16B"):
        import imagecodecs

        file.seek(0)
        values = imagecodecs.png_decode(file.read())
        return _with_alpha(values, 1 if tile.args == "LA;16B" else 3, image.info.get("icc_profile"))
    if (
        image.mode == "RGB"
        and tile
        and tile.codec_name == "ppm"
        and isinstance(tile.args, tuple)
        and tile.args[1] > 255
    ):
        file.seek(tile.offset)
        values = np.frombuffer(file.read(), ">u2", 3 * image.height * image.width).astype(np.uint16)
        return Samples(as_levels(values.reshape(image.height, image.width, 3), tile.args[1]), None, None)
    return None


def _white_level(page: Any, values: np.ndarray) -> int | None:
    """A sensor of 12 bits may be stored in 16, with a tag that says so. Any other maximum is only a statistic."""
    full, high = 2**page.bitspersample - 1, values.max()
    for tag in ("SMaxSampleValue", "MaxSampleValue")[: 1 if values.dtype.kind == "f" else 2]:
        stated = np.max(page.tags.valueof(tag, 0))
        if stated in [2**bits - 1 for bits in range(8, 33)] and high <= stated <= full:
            return int(stated)
    if values.dtype.kind == "f" or (page.bitspersample >= 32 and high < 2**24):
        return None
    return full


def _tiff_exif_profile(file: BinaryIO) -> bytes | None:
    file.seek(0)
    exif = Image.Exif()
    try:
        exif.load_from_fp(file)
    except Exception:  # damaged metadata does not spoil the pixels
        return None
    return stated_profile(exif)


def _with_alpha(values: np.ndarray, colours: int, profile: bytes | None, premultiplied: bool = False) -> Samples:
    colour, alpha = values[..., :colours], values[..., colours] if values.shape[2] > colours else None
    if premultiplied and alpha is not None:
        top = np.iinfo(values.dtype).max
        gain = np.float32(top) / alpha.clip(1)[..., None].astype(np.float32)
        colour = np.rint(colour * gain).clip(0, top).astype(values.dtype)
    return Samples(colour, alpha, profile)
