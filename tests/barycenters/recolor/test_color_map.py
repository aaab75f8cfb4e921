import numpy as np
import ot
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import RegularGridInterpolator

from fairswae.barycenters.measures import Measure
from fairswae.barycenters.recolor.color_map import apply_table, fit_table, without_grey_reversals
from fairswae.barycenters.recolor.harmonizing import PALETTE_SIZE, palette_of
from fairswae.formats.images.reading import Picture
from fairswae.objectives import SMFSWB, SWB, USWB

BLOB = np.random.default_rng(0).uniform(0.3, 0.6, (60, 3))


def mapped(table, colours):
    return apply_table(table, np.rint(colours * 65535).astype(np.uint16)) / 65535


@pytest.mark.parametrize(("objective", "shift"), [(USWB(), 0.1 / 3), (SMFSWB(), 0.1), (SWB([1, 0, 3]), 0.2)])
def test_shifted_palettes_give_the_shift_in_closed_form(objective, shift):
    targets = [Measure(BLOB + np.array([step, 0, 0])) for step in (-0.1, -0.1, 0.3)]
    table = fit_table(Measure(BLOB), targets, objective)
    assert_allclose(mapped(table, BLOB) - BLOB, np.broadcast_to([shift, 0, 0], BLOB.shape), atol=1e-4)


def test_a_photo_that_has_the_targets_colours_is_left_alone():
    every = np.random.default_rng(1).integers(0, 256, (5000, 3), np.uint8)
    assert_array_equal(apply_table(fit_table(Measure(BLOB), [Measure(BLOB)] * 2), every), every)


def test_a_sky_gets_no_bands_from_targets_of_two_colours():
    """Transport itself would cut this ramp in two, with a step of 150 levels."""
    sky = np.linspace([90, 130, 190], [150, 180, 230], 600).round().astype(np.uint8)[None]
    targets = [Measure(np.array([[0.2, 0.2, 0.2], [0.8, 0.8, 0.8]]) + tint) for tint in ([0.1, 0, 0], [0, 0, 0.1])]
    result = apply_table(fit_table(palette_of(Picture(sky, None)), targets), sky)[0].astype(int)
    assert np.ptp(result, axis=0).min() > 100
    assert np.abs(np.diff(result, axis=0)).max() <= 4


def grey_ramp(table):
    return RegularGridInterpolator([np.linspace(0, 1, len(table))] * 3, table)(np.linspace([0] * 3, [1] * 3, 2000))


@pytest.mark.parametrize("keep_brightness", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_no_channel_of_a_grey_ramp_falls(seed, keep_brightness):
    rng = np.random.default_rng(seed)
    source, *targets = (Measure(rng.beta(0.5, 0.5, (4, 3)).repeat(10, 0) * rng.uniform(0.7, 1, (40, 3))) for _ in "abc")
    ramp = grey_ramp(fit_table(source, targets, keep_brightness=keep_brightness))
    assert np.diff(ramp, axis=0).min() > -1e-12


def test_greys_keep_their_order_and_some_contrast_where_transport_would_swap_them():
    # Transport sends darker greys to the lighter end of this line, which is bluer but has far less red and green.
    greys, line = np.linspace([0.3] * 3, [0.7] * 3, 40), np.linspace([0.5, 0.6, 0.1], [0.4, 0.3, 0.9], 40)
    result = mapped(fit_table(Measure(greys), [Measure(line)] * 2), greys)
    assert np.diff(result, axis=0).min() > 0.05 * 0.4 / 39
    assert_allclose(result.mean(0), line.mean(0), atol=0.01)


def test_any_table_can_be_made_to_rise_along_the_greys_and_one_that_does_is_left_alone():
    table = without_grey_reversals(np.random.default_rng(0).random((6, 6, 6, 3)))
    assert np.diff(grey_ramp(table), axis=0).min() > -1e-12
    assert 0 <= table.min() <= table.max() <= 1
    assert_allclose(without_grey_reversals(table), table)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_the_lookup_equals_scipy_s(dtype):
    rng, top = np.random.default_rng(0), np.iinfo(dtype).max
    table, pixels = rng.random((5, 5, 5, 3)), rng.integers(0, top, (600, 450, 3), dtype, endpoint=True)
    pixels[0, :2] = [[0], [top]]
    expected = RegularGridInterpolator([np.linspace(0, top, 5)] * 3, table * top)(pixels[..., ::-1])
    result = apply_table(table, pixels)
    assert result.dtype == dtype
    assert np.abs(result - expected).max() < 0.53


def test_a_palette_is_near_to_its_pixels():
    pixels = np.random.default_rng(0).normal(128, [30, 20, 5], (40, 40, 3)).clip(0, 255).astype(np.uint8)
    palette, colours = palette_of(Picture(pixels, None)), pixels.reshape(-1, 3) / 255
    assert palette.size == PALETTE_SIZE
    assert_allclose(palette.mean, colours.mean(0))
    assert ot.emd2(palette.masses, [], ot.dist(palette.points, colours), numItermax=10**7) < colours.var(0).sum() / 200


@pytest.mark.parametrize("level", [1, 77, 254])
def test_a_large_flat_photo_has_one_colour(level):
    assert_allclose(palette_of(Picture(np.full((600, 600, 3), level, np.uint8), None)).points, [[level / 255] * 3])


def test_pixels_count_by_their_opacity():  # P3
    pixels = np.eye(3, dtype=np.uint8)[None] * 255
    palette = palette_of(Picture(pixels, np.array([[255, 85, 0]], np.uint8)))
    assert_allclose(palette.masses @ palette.points, [0.75, 0.25, 0])
