import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import ot
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageCms, ImageFilter

from fairswae.formats.images.reading import Picture, open_image
from fairswae.formats.images.writing import save_photo

PHOTOS = ["source.png", "warm.png", "cool.png"]
needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")


def photo(dark, light, bend, seed):
    rng = np.random.default_rng(seed)
    ramp = np.linspace(0, 1, 216).reshape(12, 18, 1) ** np.array(bend)
    return (dark + ramp * np.subtract(light, dark) + rng.normal(0, 8, (12, 18, 3))).clip(0, 255).astype(np.uint8)


@pytest.fixture(autouse=True)
def photos(isolated):
    Image.fromarray(photo([40, 40, 60], [190, 200, 230], [1, 1, 1], 0)).save("source.png")
    Image.fromarray(photo([60, 10, 0], [255, 210, 120], [0.5, 1, 2], 1)).save("warm.png")
    Image.fromarray(photo([65, 15, 5], [250, 200, 125], [0.6, 1, 2], 2)).save("warm2.png")
    Image.fromarray(photo([10, 70, 80], [120, 190, 200], [2, 1, 0.7], 3)).save("cool.png")


def pixels(name):
    return np.asarray(Image.open(name)).astype(int)


def distances(name, targets):
    """By POT, between pixels. A large photo gives 2000 of them, spread evenly over its levels of red."""

    def sample(path):
        colours = np.asarray(Image.open(path).convert("RGB")).reshape(-1, 3)
        colours = colours[np.random.default_rng(0).permutation(len(colours))[:100_000]].astype(float)
        order = np.lexsort([colours[:, 2], colours[:, 1] // 16, colours[:, 0] // 16])
        return colours[order[:: len(order) // 2000 or 1]]

    return np.array([ot.emd2([], [], ot.dist(sample(name), sample(target)), numItermax=10**8) for target in targets])


def gap(values):
    return np.abs(values[:, None] - values).sum() / (len(values) * (len(values) - 1))


def printed(out, name):
    return [float(word) for word in re.search(rf"{re.escape(str(name))} +(\S+) +(\S+)", out).groups()]


def test_the_output_s_pixels_are_equally_near_and_the_printed_distances_are_theirs(cli):
    out = cli("harmonize", *PHOTOS, "--output", "new/out.png").out
    before, after = (distances(name, PHOTOS[1:]) for name in ("source.png", "new/out.png"))
    assert gap(after) < after.mean() / 10
    assert after.mean() < 1.2 * distances("warm.png", ["cool.png"])[0] / 4  # no picture is below a quarter
    assert_allclose([printed(out, name) for name in PHOTOS[1:]], np.c_[before, after], rtol=1e-5)
    assert_allclose(printed(out, "the source")[1], distances("new/out.png", ["source.png"]), rtol=1e-5)


def test_the_paper_s_photos(cli, reference_data):
    source, *targets = (reference_data / "photos" / name for name in ("tower.jpg", "boat.bmp", "sunset.jpg"))
    out = cli("harmonize", source, *targets, "-o", "out.jpg").out
    after = distances("out.jpg", targets)
    assert Image.open("out.jpg").size == Image.open(source).size
    assert gap(after) < after.mean() / 10
    assert_allclose([printed(out, name)[1] for name in targets], after, rtol=0.05)


def test_two_alike_targets_do_not_outvote_the_third(cli):
    targets = ["warm.png", "warm2.png", "cool.png"]
    cli("harmonize", "source.png", *targets, "-o", "fair.png")
    cli("harmonize", "source.png", *targets, "-o", "mean.png", "--objective", "USWB")
    fair, mean = (distances(name, targets) for name in ("fair.png", "mean.png"))
    assert gap(fair) < gap(mean) / 2
    assert mean.mean() < fair.mean()


def test_strength(cli):
    for strength in (0, 0.5, 1):
        cli("harmonize", *PHOTOS, "-o", f"{strength}.png", "--strength", strength)
    assert_array_equal(pixels("0.png"), pixels("source.png"))
    assert_allclose(pixels("0.5.png"), (pixels("0.png") + pixels("1.png")) / 2, atol=1)


@pytest.mark.parametrize("strength", [0.5, 1])
def test_keeping_the_brightness_changes_only_the_colours(cli, strength):
    def lab(name):
        profiles = ImageCms.createProfile("sRGB"), ImageCms.createProfile("LAB")
        converted = ImageCms.profileToProfile(Image.open(name), *profiles, outputMode="LAB")
        return np.dstack(converted.split()).astype(float)

    Image.fromarray(photo([0, 0, 10], [50, 60, 130], [3, 3, 2], 4)).save("night.png")
    for source in ("source.png", "night.png"):
        flags = ["-o", "out.png", "--keep-brightness", "--strength", strength]
        assert "at the source's brightness" in cli("harmonize", source, "warm.png", "warm2.png", *flags).out
        change = lab("out.png") - lab(source)
        assert np.abs(change[..., 0]).max() <= 4  # of 255. This Lab is adapted to a warmer white than sRGB's
        assert change[..., 2].mean() > 15 * strength  # from blue towards yellow


def test_pillow_gives_the_same_picture_from_the_lut(cli):
    cli("harmonize", *PHOTOS, "-o", "out.png", "--lut", "look.cube", "--strength", 0.8)
    cli("harmonize", *PHOTOS, "-o", "alone.CUBE", "--strength", 0.8)
    assert Path("alone.CUBE").read_text() == Path("look.cube").read_text()
    size = int(re.search(r"LUT_3D_SIZE (\d+)", Path("look.cube").read_text())[1])
    lut = ImageFilter.Color3DLUT(size, np.loadtxt("look.cube", skiprows=2))
    assert_allclose(np.asarray(Image.open("source.png").filter(lut)), pixels("out.png"), atol=1)


@needs_ffmpeg
def test_ffmpeg_gives_the_same_picture_from_the_lut(cli):
    cli("harmonize", *PHOTOS, "-o", "out.png", "--lut", "look.cube")
    subprocess.run(["ffmpeg", "-v", "error", "-i", "source.png", "-vf", "lut3d=look.cube", "theirs.png"], check=True)
    assert_allclose(pixels("theirs.png"), pixels("out.png"), atol=2)  # it interpolates otherwise, and rounds down


def test_alpha_is_kept_and_invisible_pixels_do_not_count(cli):  # P3
    for name in PHOTOS[:2]:
        hidden = np.broadcast_to([255, 0, 255, 0], (30, 18, 4))
        visible = np.dstack([pixels(name), np.full((12, 18), 255)])
        Image.fromarray(np.concatenate([visible, hidden]).astype(np.uint8)).save(f"cut {name}")
    cli("harmonize", *PHOTOS, "-o", "plain.png")
    cli("harmonize", "cut source.png", "cut warm.png", "cool.png", "-o", "out.png")
    assert_array_equal(pixels("out.png")[..., 3], pixels("cut source.png")[..., 3])
    assert_array_equal(pixels("out.png")[:12, :, :3], pixels("plain.png"))
    cli("harmonize", "cut source.png", *PHOTOS[1:], "-o", "out.jpg", fails="lose the transparency")


@pytest.mark.parametrize("mode", ["L", "LA", "P", "1"])
def test_grey_and_palette_sources(cli, mode):  # P3
    Image.open("source.png").convert(mode).save("odd.png")
    cli("harmonize", "odd.png", *PHOTOS[1:], "-o", "out.png")
    assert Image.open("out.png").mode == ("RGBA" if mode == "LA" else "RGB")
    after = distances("out.png", PHOTOS[1:])
    assert gap(after) < after.mean() / 10


def test_a_16_bit_ramp_keeps_its_levels(cli):  # P2
    Image.fromarray(np.linspace(0, 65535, 900).astype(np.uint16)[None]).save("ramp.png")
    cli("harmonize", "ramp.png", *PHOTOS[1:], "-o", "out.png")
    green = open_image("out.png").pixels[0, :, 1].astype(int)
    assert np.diff(green).min() > 0
    assert np.diff(green).max() < 257


def test_a_turned_jpeg_named_bmp_comes_out_upright(cli):  # P1, P4
    exif = Image.Exif()
    exif[274] = 6
    Image.open("source.png").save("turned.bmp", "JPEG", exif=exif)
    cli("harmonize", "turned.bmp", *PHOTOS[1:], "-o", "out.png", "--strength=0")
    assert_array_equal(pixels("out.png"), np.rot90(pixels("turned.bmp"), -1))
    assert 274 not in Image.open("out.png").getexif()


def test_a_single_pixel(cli):
    for name, colour in zip(PHOTOS, ["white", (200, 0, 40), (100, 60, 0)], strict=True):
        Image.new("RGB", (1, 1), colour).save(name)
    cli("harmonize", *PHOTOS, "-o", "out.png")
    assert pixels("out.png").tolist() == [[[150, 30, 20]]]


def deep(channels):
    values = np.random.default_rng(0).integers(0, 65536, (70, 90, channels), np.uint16)
    return values, Picture(values[..., :3], values[..., 3] if channels == 4 else None)


@pytest.mark.parametrize("channels", [3, 4])
@pytest.mark.parametrize("name", ["deep.png", "deep.TIF"])
def test_16_bits_are_saved(name, channels):  # P2
    values, picture = deep(channels)
    save_photo(name, picture)
    assert_array_equal(pixels(name), values >> 8)
    assert_array_equal(open_image(name).pixels, picture.pixels)
    if shutil.which("ffmpeg"):
        command = ["ffmpeg", "-v", "error", "-i", name, "-f", "rawvideo", "-pix_fmt", "rgba64le", "-"]
        raw = subprocess.run(command, check=True, capture_output=True).stdout
        assert_array_equal(np.frombuffer(raw, "<u2").reshape(70, 90, 4)[..., :channels], values)


def test_other_formats_round_16_bits():
    values, picture = deep(3)
    save_photo("out.bmp", picture)
    assert_array_equal(pixels("out.bmp"), np.rint(values / 257))
    values, picture = deep(4)
    save_photo("out.webp", picture)
    assert_array_equal(pixels("out.webp")[..., 3], np.rint(values[..., 3] / 257))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([*PHOTOS[:2], "-o", "out.png"], "at least two targets"),
        ([*PHOTOS, "-o", "source.png"], "would overwrite the input source.png"),
        ([*PHOTOS, "-o", "./cool.png"], "would overwrite the input cool.png"),
        ([*PHOTOS, "-o", "out.png", "--lut", "link.cube"], "would overwrite the input warm.png"),
        ([*PHOTOS, "-o", "out.gif"], "must end in one of"),
        ([*PHOTOS, "-o", "out.png", "--lut", "look.3dl"], "must end in .cube"),
        ([*PHOTOS, "-o", "out.png", "--strength", "nan"], "from 0 to 1"),
        ([*PHOTOS, "-o", "out.png", "--strength", "50"], "from 0 to 1"),
        ([*PHOTOS, "absent.png", "-o", "out.png"], "absent.png"),
        ([*PHOTOS, "cut.png", "-o", "out.png"], "cut.png"),
        ([*PHOTOS, "clear.png", "-o", "out.png"], "clear.png is fully transparent"),
        (["wide.png", *PHOTOS, "-o", "out.webp"], "16,383 pixels a side"),
    ],
)
def test_mistakes_are_refused_before_the_fit(cli, monkeypatch, arguments, message):
    monkeypatch.setattr(
        "fairswae.barycenters.recolor.color_map.fit_table", lambda *_, **__: pytest.fail("the work began")
    )
    Path("link.cube").hardlink_to("warm.png")
    Path("cut.png").write_bytes(Path("warm.png").read_bytes()[:300])
    Image.new("RGBA", (4, 4)).save("clear.png")
    Image.new("RGB", (17_000, 1)).save("wide.png")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    cli("harmonize", *arguments, fails=message)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
