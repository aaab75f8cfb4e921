"""Colour profiles: turning a file's colours into sRGB, at the depth that they come in."""

import functools
import io
from contextlib import suppress

import numpy as np
from PIL import ExifTags, Image, ImageCms

_MODES = {1: "L", 3: "RGB", 4: "CMYK"}
_SPACES = {1: "gray", 3: "rgb", 4: "cmyk"}
# The red, green and blue of the spaces that video and HEIC name by a number: BT.2020 and Display P3.
_PRIMARIES = {9: (0.708, 0.292, 0.170, 0.797, 0.131, 0.046), 12: (0.680, 0.320, 0.265, 0.690, 0.150, 0.060)}
_D65 = (0.3127, 0.3290, 1.0)


def to_srgb(values: np.ndarray, profile: bytes | None) -> np.ndarray:
    """(H, W, C) bytes or 16-bit levels of grey, RGB or CMYK, as (H, W, 3) of the same type."""
    channels = values.shape[2]
    transform = _transform(profile, _MODES[channels])
    if transform is None and channels == 4:
        top = np.iinfo(values.dtype).max
        light = top - values.astype(np.uint32)
        return ((light[..., :3] * light[..., 3:] + top // 2) // top).astype(values.dtype)
    if transform is not None and values.dtype == np.uint8:
        image = Image.frombytes(_MODES[channels], values.shape[1::-1], values.tobytes())
        return np.array(transform.apply(image))
    if profile and transform is not None and not _is_srgb(profile, channels):
        if channels == 1:
            return _deep(np.arange(65536, dtype=np.uint16).reshape(256, 256, 1), profile).reshape(-1, 3)[values[..., 0]]
        return _deep(values, profile)
    return values.repeat(3, axis=2) if channels == 1 else values


def stated_profile(exif: Image.Exif) -> bytes | None:
    """A camera that is set to Adobe RGB says so in the EXIF, and embeds no profile."""
    with suppress(Exception):  # damaged metadata does not spoil the pixels
        space = exif.get_ifd(ExifTags.IFD.Exif).get(ExifTags.Base.ColorSpace)
        if space == 2 or (space == 0xFFFF and exif.get_ifd(ExifTags.IFD.Interop).get(1, "").startswith("R03")):
            return _built_in("adobergb")
    return None


@functools.cache
def numbered_profile(primaries: int | None) -> bytes | None:
    """The profile of a wide gamut that a file names by its number, with sRGB's curve."""
    if primaries not in _PRIMARIES:
        return None
    import imagecodecs

    levels = np.linspace(0, 1, 1024)
    curve = np.where(levels <= 0.04045, levels / 12.92, ((levels + 0.055) / 1.055) ** 2.4)
    corners = np.c_[np.reshape(_PRIMARIES[primaries], (3, 2)), np.ones(3)].ravel().tolist()
    table = np.rint(curve * 65535).astype(np.uint16)
    return imagecodecs.cms_profile("rgb", whitepoint=_D65, primaries=corners, transferfunction=table)


@functools.cache
def _built_in(name: str) -> bytes:
    import imagecodecs

    return imagecodecs.cms_profile(name)


@functools.lru_cache(maxsize=8)
def _transform(profile: bytes | None, mode: str) -> ImageCms.ImageCmsTransform | None:
    if profile:
        with suppress(ImageCms.PyCMSError, OSError):  # viewers too ignore a damaged or mismatched profile
            source = ImageCms.ImageCmsProfile(io.BytesIO(profile))
            return ImageCms.buildTransform(source, ImageCms.createProfile("sRGB"), mode, "RGB")
    return None


def _deep(values: np.ndarray, profile: bytes) -> np.ndarray:
    """Pillow converts bytes only. The table that LittleCMS would make for speed is too coarse in the shadows."""
    import imagecodecs

    return imagecodecs.cms_transform(
        np.ascontiguousarray(values[..., 0] if values.shape[2] == 1 else values),
        profile,
        _built_in("srgb"),
        colorspace=_SPACES[values.shape[2]],
        planar=False,
        outcolorspace="rgb",
        flags=imagecodecs.CMS.FLAGS.NOOPTIMIZE,
    )


@functools.lru_cache(maxsize=8)
def _is_srgb(profile: bytes, channels: int) -> bool:
    """Whether a profile is one of the many of sRGB itself, which differ by their rounding only."""
    if channels != 3:
        return False
    grid = (np.mgrid[:9, :9, :9].reshape(3, 27, 27).T * 8000 + 1000).astype(np.uint16)
    return bool(abs(_deep(grid, profile).astype(int) - grid).max() < 257)
