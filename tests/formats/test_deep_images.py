"""Images of more than 8 bits, and the other things that Pillow alone reads wrongly."""

import struct
import sys
import zlib
from pathlib import Path

import numpy as np
import pillow_heif
import pytest
import tifffile
from image_files import P3, SRGB, encoded, matrix_profile, png
from PIL import Image

from fairswae import InputError
from fairswae.formats.images.reading import header_shape, load_pixels, open_image

LIGHT = np.random.default_rng(0).random((6, 16, 3))
LEVELS = np.rint(LIGHT * 65535).astype(np.uint16)
ADOBE = np.array([[0.60974, 0.20528, 0.14919], [0.31111, 0.62567, 0.06322], [0.01947, 0.06087, 0.74457]])


def off_by(path, expected):
    return abs(open_image(path).pixels - np.asarray(expected, float)).max()


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("planar", [False, True])
@pytest.mark.parametrize("options", [{}, {"compression": "zlib"}, {"compression": "lzw"}, {"tile": (16, 16)}])
def test_a_tiff_in_any_layout(options, planar, order):
    values, layout = (LEVELS.transpose(2, 0, 1), "separate") if planar else (LEVELS, "contig")
    turned = [(274, "H", 1, 6)]
    tifffile.imwrite(
        "a.tif", values, photometric="rgb", planarconfig=layout, byteorder=order, extratags=turned, **options
    )
    assert off_by("a.tif", np.rot90(LEVELS, -1)) == 0
    assert header_shape("a.tif") == (3, 16, 6)
    assert abs(load_pixels("a.tif", (3, 16, 6)).transpose(1, 2, 0) - 255 * np.rot90(LIGHT, -1)).max() < 0.51


@pytest.mark.parametrize("bits", [6, 10, 12, 14])
def test_packed_samples_reach_white(bits):
    values = np.rint(LIGHT[..., 0] * (2**bits - 1)).astype(int)
    packed = np.packbits((values[..., None] >> np.arange(bits)[::-1] & 1).reshape(6, -1), axis=1).tobytes()
    tags = {256: 16, 257: 6, 258: bits, 259: 1, 262: 1, 273: 110, 278: 6, 279: len(packed)}
    entries = b"".join(struct.pack("<HHII", tag, 4, 1, value) for tag, value in tags.items())
    Path("a.tif").write_bytes(b"II*\0\x08\0\0\0\x08\0" + entries + bytes(4) + packed)
    assert off_by("a.tif", values[..., None] * 65535 / (2**bits - 1)) < 0.6


@pytest.mark.parametrize(("tag", "stated", "white"), [(281, 4095, 4095), (341, 16383, 16383), (281, 4000, 65535)])
def test_a_tag_that_states_the_depth_is_used_and_a_statistic_is_not(tag, stated, white):
    values = np.rint(LIGHT * stated).astype(np.uint16)
    tifffile.imwrite("a.tif", values, photometric="rgb", extratags=[(tag, "H", 3, [stated] * 3)])
    assert off_by("a.tif", values * (65535 / white)) < 0.6


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8", "u4"])
def test_floats_and_32_bits(dtype):
    values = (LIGHT * (2**32 - 1) if dtype == "u4" else LIGHT).astype(dtype)
    tifffile.imwrite("a.tif", values, photometric="rgb")
    assert off_by("a.tif", LEVELS) <= (17 if dtype == "f2" else 1)


def test_white_as_zero_inks_and_premultiplied_alpha():
    tifffile.imwrite("a.tif", 65535 - LEVELS[..., 0], photometric="miniswhite")
    assert off_by("a.tif", LEVELS[..., :1]) == 0
    tifffile.imwrite("a.tif", np.dstack([65535 - LEVELS, 0 * LEVELS[..., 0]]), photometric="separated")
    assert off_by("a.tif", LEVELS) == 0
    half = np.dstack([LEVELS // 2, np.full((6, 16), 32768, np.uint16)])
    tifffile.imwrite("a.tif", half, photometric="rgb", extrasamples=["assocalpha"])
    assert off_by("a.tif", LEVELS) <= 2
    assert (open_image("a.tif").alpha == 32768).all()


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_a_profile_keeps_all_16_bits(suffix):
    dark, profile = LEVELS // 50, matrix_profile(SRGB, [1.0])
    if suffix == "png":
        Path("a.png").write_bytes(png(dark, 2, chunks=[b"iCCPlinear\0\0" + zlib.compress(profile)]))
    else:
        tifffile.imwrite("a.tif", dark, photometric="rgb", iccprofile=profile)
    assert off_by(f"a.{suffix}", 257 * encoded(dark / 65535)) < 16


def test_a_ppm_keeps_all_its_bits():
    Path("a.ppm").write_bytes(b"P6 16 6 65535\n" + LEVELS.astype(">u2").tobytes())
    assert off_by("a.ppm", LEVELS) == 0


@pytest.mark.parametrize(("space", "index", "adobe"), [(0xFFFF, "R03", True), (2, "", True), (0xFFFF, "R98", False)])
def test_adobe_rgb_that_only_the_exif_names(space, index, adobe):
    exif, colour = Image.Exif(), np.array([150, 110, 70])
    exif.get_ifd(0x8769).update({0xA001: space, 0xA005: {1: index}})
    Image.new("RGB", (8, 8), tuple(colour)).save("a.jpg", exif=exif, quality=100)
    assert off_by("a.jpg", encoded(np.linalg.solve(SRGB, ADOBE) @ (colour / 255) ** 2.2) if adobe else colour) < 2


@pytest.mark.parametrize("bits", [1, 2, 4, 8, 16])
def test_one_grey_level_can_be_clear_at_every_depth(bits):
    values = np.arange(16)[None] % 2**bits
    Path("a.png").write_bytes(png(values, 0, bits=bits, chunks=[b"tRNS\0\1"]))
    assert np.array_equal(open_image("a.png").alpha == 0, values == 1)


def test_one_colour_of_16_bits_can_be_clear():
    Path("a.png").write_bytes(png(LEVELS, 2, chunks=[b"tRNS" + LEVELS[2, 3].astype(">u2").tobytes()]))
    assert np.argwhere(open_image("a.png").alpha == 0).tolist() == [[2, 3]]


def test_heic(monkeypatch):
    colour = np.array([150, 110, 70])
    pixels = np.tile(colour.astype(np.uint8), (16, 24, 1))
    pillow_heif.from_bytes("RGB", (24, 16), pixels.tobytes()).save("a.heic", quality=-1, chroma=444)
    assert header_shape("a.heic") == (3, 16, 24)
    assert off_by("a.heic", colour) <= 2
    deep = pillow_heif.from_bytes("RGB;16", (24, 16), (pixels * np.uint16(257)).tobytes())
    deep.save("p3.heic", quality=-1, chroma=444, color_primaries=12)
    expected = encoded(np.linalg.solve(SRGB, P3) @ ((colour / 255 + 0.055) / 1.055) ** 2.4)
    assert off_by("p3.heic", 257 * expected) < 300
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    with pytest.raises(InputError, match=r"a\.heic: it is HEIC\. Convert it to JPEG.*fairswae\[photos\]"):
        open_image("a.heic")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "it is empty"),
        (b"<!DOCTYPE html>", "a web page"),
        (b"version https://git-lfs.github.com/spec/v1", "git lfs pull"),
        (255 * LIGHT[..., 0], "its float samples run from"),
        (np.dstack([LEVELS, LEVELS]), "a TIFF of 6 bands"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_sound_file_is_not_called_damaged(content, message):
    if isinstance(content, bytes):
        Path("a.tif").write_bytes(content)
    else:
        tifffile.imwrite("a.tif", content, photometric="minisblack", planarconfig="contig")
    with pytest.raises(InputError, match=message):
        open_image("a.tif")
