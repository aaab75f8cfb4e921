import io
import random
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from image_files import P3, SRGB, encoded, fixed, matrix_profile, png, profile
from PIL import Image, ImageOps

from fairswae import InputError
from fairswae.formats.images.reading import find_images, header_shape, load_pixels, open_image

PIXELS = np.random.default_rng(0).integers(256, size=(6, 10, 3), dtype=np.uint8)


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif", "webp"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_every_orientation_loads_upright(orientation, suffix):
    """P1"""
    image, exif = Image.fromarray(PIXELS), Image.Exif()
    exif[274] = orientation
    image.save(f"turned.{suffix}", exif=exif, lossless=True)
    image.save(f"plain.{suffix}", lossless=True)
    with Image.open(f"plain.{suffix}") as plain:
        stored = Image.fromarray(np.asarray(plain))
    stored.getexif()[274] = orientation
    expected = np.asarray(ImageOps.exif_transpose(stored))
    assert np.array_equal(open_image(f"turned.{suffix}").pixels, expected)
    assert header_shape(f"turned.{suffix}") == (3, *expected.shape[:2])
    assert np.array_equal(load_pixels(f"turned.{suffix}", (3, *expected.shape[:2])).transpose(1, 2, 0), expected)


def test_display_p3_converts_to_srgb():
    """P1"""
    curve = [2.4, 1 / 1.055, 0.055 / 1.055, 1 / 12.92, 0.04045]
    pixels = PIXELS // 3 + 100
    Image.fromarray(pixels).save("p3.png", icc_profile=matrix_profile(P3, curve))
    expected = encoded(((pixels / 255 + 0.055) / 1.055) ** 2.4 @ np.linalg.solve(SRGB, P3).T)
    assert abs(open_image("p3.png").pixels - expected).max() < 1.5
    assert abs(pixels - expected).max() > 8


def test_cmyk_converts_with_and_without_a_profile():
    """P1"""
    image, ramp = Image.new("CMYK", (8, 8), (0, 255, 255, 0)), bytes(range(256))
    image.save("plain.jpg", quality=100)
    assert abs(open_image("plain.jpg").pixels - np.array([255, 0, 0])).max() <= 2
    # A press on which any ink gives the grey of L* = 50, and all four give black.
    grid = bytes([255, 128, 128]) + bytes([128, 128, 128]) * 14 + bytes([0, 128, 128])
    table = b"mft1\0\0\0\0\4\3\2\0" + fixed(*np.eye(3).flat) + 4 * ramp + grid + 3 * ramp
    image.save("press.jpg", quality=100, icc_profile=profile(b"prtrCMYKLab ", {b"A2B0": table}))
    assert abs(open_image("press.jpg").pixels - encoded(np.array((66 / 116) ** 3))).max() <= 2


@pytest.mark.parametrize(("colour_type", "channels"), [(0, [0] * 3), (2, [0, 1, 2]), (4, [0, 0, 0, 1]), (6, range(4))])
def test_sixteen_bits_keep_their_levels(colour_type, channels):
    """P2"""
    values = np.random.default_rng(0).integers(65536, size=(5, 40, max(channels) + 1))
    Path("deep.png").write_bytes(png(values, colour_type))
    pixels, alpha = open_image("deep.png")
    assert np.array_equal(pixels if alpha is None else np.dstack([pixels, alpha]), values[..., list(channels)])


@pytest.mark.parametrize("suffix", ["png", "tif", "pgm"])
def test_a_sixteen_bit_ramp_trains_as_a_ramp(suffix):
    """P2"""
    Image.fromarray(257 * np.arange(256, dtype=np.uint16)[None]).save(f"ramp.{suffix}")
    assert load_pixels(f"ramp.{suffix}", (1, 1, 256)).flatten().tolist() == list(range(256))


@pytest.mark.parametrize("mode", ["RGBA", "LA", "P"])
def test_alpha_is_kept_and_training_lays_it_on_white(mode):
    """P3"""
    image = Image.fromarray(np.array([[[0, 0, 0, alpha] for alpha in (0, 100, 255)]], np.uint8))
    (image.quantize() if mode == "P" else image.convert(mode)).save("clear.png")
    assert open_image("clear.png").alpha.tolist() == [[0, 100, 255]]
    assert load_pixels("clear.png", (1, 1, 3)).flatten().tolist() == [255, 155, 0]


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "WEBP", "TIFF", "GIF"])
def test_the_content_decides_the_format(kind):
    """P4"""
    Image.fromarray(PIXELS).save("photo.bmp", kind)
    with Image.open("photo.bmp") as image:
        assert np.array_equal(open_image("photo.bmp").pixels, image.convert("RGB"))


def test_an_image_is_cropped_at_the_centre_and_not_squeezed():
    pixels = np.zeros((40, 120), np.uint8)
    pixels[:, 36:84] = 200
    Image.fromarray(pixels).save("wide.png")
    assert np.unique(load_pixels("wide.png", (3, 10, 10))).tolist() == [200]


def test_a_size_that_only_the_header_claims_is_refused():
    for side in (12_000, 100_000):
        Path("huge.png").write_bytes(png(np.zeros((1, 1)), 0, (side, side)))
        with pytest.raises(InputError, match=r"huge\.png is past the limit of 120 megapixels"):
            open_image("huge.png")


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "WEBP", "TIFF", "GIF", "BMP"])
def test_a_damaged_file_gives_a_message_or_an_image(kind, monkeypatch):
    monkeypatch.setattr("fairswae.formats.images.reading.MAX_PIXELS", 10**5)
    rng, good = random.Random(0), io.BytesIO()
    Image.fromarray(PIXELS).save(good, kind)
    for _ in range(60):
        content = bytearray(good.getvalue())
        content[rng.randrange(len(content))] = rng.randrange(256)
        Path("image").write_bytes(content[: rng.choice([None, rng.randrange(len(content))])])
        with suppress(InputError):
            assert load_pixels("image", (3, 4, 4)).shape == (3, 4, 4)


def test_finding_images_skips_clutter_and_circular_links():
    """D3"""
    for name in ("b.PNG", "a/z.jpeg", "._b.PNG", "Thumbs.db", "notes.txt", ".git/c.png", "__MACOSX/d.png"):
        Path("set", name).parent.mkdir(parents=True, exist_ok=True)
        Path("set", name).touch()
    Path("set/a/up").symlink_to("..")
    assert find_images("set") == [Path("set/a/z.jpeg"), Path("set/b.PNG")]
