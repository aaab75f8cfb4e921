import pytest
import torch
from torch import nn
from torch.testing import assert_close

from fairswae import InputError
from fairswae.metrics import ClassFrechetDistance, ModuleFeatures, frechet_distances


def test_floats_are_clamped_and_rounded_and_grey_becomes_rgb():
    found = ModuleFeatures(nn.Flatten())(torch.tensor([[[[-0.05, 0.5, 0.999, 1.01]]]]))
    assert (found * 255).round().tolist() == [[0, 128, 255, 255] * 3]


@pytest.mark.parametrize(
    ("module", "images", "message"),
    [
        (nn.Flatten(), torch.zeros(2, 4, 3, 3), "grey or RGB"),
        (nn.Flatten(), torch.full((2, 1, 3, 3), torch.nan), "NaN"),
        (nn.Flatten(0), torch.zeros(2, 1, 3, 3), "one row of features"),
    ],
)
def test_bad_images_and_bad_features_are_named(module, images, message):
    with pytest.raises(InputError, match=message):
        ModuleFeatures(module)(images)


@pytest.mark.parametrize(("scale", "shift", "fix"), [(2, -1, r"\(x \+ 1\) / 2"), (255, 0, "x / 255")])
def test_floats_on_another_scale_are_refused_with_the_way_to_mend_them(scale, shift, fix):
    with pytest.raises(InputError, match=fix):
        ClassFrechetDistance(2, nn.Flatten()).update(torch.rand(4, 3, 4, 4) * scale + shift, real=False)


def test_floats_well_outside_the_range_are_not_clamped_in_silence():
    with pytest.warns(UserWarning, match="clamped"):
        assert ModuleFeatures(nn.Flatten())(torch.tensor([[[[-0.3, 0.4]]]])).min() == 0


def test_a_rare_class_gets_nan_and_the_others_keep_their_size():
    real, labels = torch.rand(83, 3, 2, 2).mul(255).byte(), torch.arange(83) // 40
    metric, generated = ClassFrechetDistance(3, nn.Flatten()), torch.rand(50, 3, 2, 2).mul(255).byte()
    metric.update(real, real=True, labels=labels)
    metric.update(generated, real=False)
    with pytest.warns(UserWarning, match=r"'2' \(3\)"):
        found = metric.compute()
    assert_close(found[:2], frechet_distances(generated.flatten(1) / 255, (real[:80].flatten(1) / 255).split(40)))
    assert found[2].isnan()


def test_the_fingerprint_follows_weights_and_settings():
    def fingerprint(seed, size):
        torch.manual_seed(seed)
        return ModuleFeatures(nn.Sequential(nn.Upsample(size), nn.Conv2d(3, 2, 1))).prepare()

    assert fingerprint(0, 8) == fingerprint(0, 8)
    assert len({fingerprint(0, 8), fingerprint(1, 8), fingerprint(0, 9)}) == 3


def test_the_metric_equals_the_function_and_can_keep_its_real_features():
    real, labels = torch.randint(256, (60, 3, 2, 2), dtype=torch.uint8), torch.arange(60) % 2 * 2
    metric = ClassFrechetDistance(3, nn.Flatten(), reset_real_features=False)
    for rows in torch.arange(60).split(25):
        metric.update(real[rows], real=True, labels=labels[rows])
    for _ in range(2):
        generated = torch.randint(256, (40, 3, 2, 2), dtype=torch.uint8)
        metric.update(generated, real=False)
        expected = frechet_distances(generated.flatten(1) / 255, [real[labels == k].flatten(1) / 255 for k in (0, 2)])
        found = metric.compute()
        assert_close(found[[0, 2]], expected)
        assert found[1].isnan()
        metric.reset()


def test_a_small_class_does_not_pass_for_unfairness():
    real, labels, generated = torch.rand(630, 3, 4, 4), (torch.arange(630) < 30).long(), torch.rand(600, 3, 4, 4)
    whole = frechet_distances(generated.flatten(1), [real[labels == k].flatten(1) for k in (0, 1)])
    metric = ClassFrechetDistance(2, nn.Flatten())
    metric.update(real, real=True, labels=labels)
    metric.update(generated, real=False)
    large, small = metric.compute()
    assert whole[1] > 5 * whole[0]
    assert small / large == pytest.approx(1, abs=0.15)


def test_building_the_metric_loads_nothing_and_its_state_holds_no_extractor(monkeypatch):
    monkeypatch.setattr("fairswae.metrics.extractors.inception.download", lambda *_: pytest.fail("a download began"))
    own = ClassFrechetDistance(2, nn.Conv2d(3, 1, 1))
    own.update(torch.rand(4, 3, 2, 2), real=False)
    holder = nn.ModuleList([ClassFrechetDistance(10), own])
    assert holder.state_dict() == {}
    assert list(holder.parameters()) == []


@pytest.mark.filterwarnings("error")
def test_computing_before_any_update_is_one_clear_error():
    with pytest.raises(InputError, match="call update first"):
        ClassFrechetDistance(2, nn.Flatten()).compute()
