import numpy as np
import pytest
import torch
from scipy.spatial.distance import cdist

from fairswae.metrics.copying import Nearness, copied_classes, copies_more, nearness, thumbnails


@pytest.mark.parametrize("among", [False, True])
def test_the_search_equals_a_plain_one_whatever_the_tiles(among, monkeypatch):
    monkeypatch.setattr("fairswae.metrics.copying.ROWS", 7)
    monkeypatch.setattr("fairswae.metrics.copying.COLUMNS", 16)
    training = torch.randint(256, (50, 3, 12, 12), dtype=torch.uint8)
    images = training[10:30] if among else torch.cat([training[:19].roll(1, 1), training[7:8]])
    distances = cdist(images.flatten(1).double(), training.flatten(1).double())
    least, found = np.sort(distances)[:, among : 10 + among], nearness(images, training, among)
    assert found.distances == pytest.approx(least[:, 0], abs=1e-9)
    assert (found.ratios <= least[:, 0] / least[:, 1:].mean(1) + 1e-9).all()
    assert found.nearest[found.copies].tolist() == ([] if among else [7])
    monkeypatch.setattr("fairswae.metrics.copying._aligned", lambda small, others: torch.ones(others.shape[:2]))
    straight = nearness(images, training, among)  # no shift now fits better than another
    assert straight.ratios == pytest.approx(least[:, 0] / least[:, 1:].mean(1))
    assert straight.nearest.tolist() == distances.argsort()[:, int(among)].tolist()


@pytest.mark.parametrize(("down", "across", "mirrored"), [(0, 0, True), (1, 0, False), (-2, 3, False), (3, -1, True)])
@pytest.mark.parametrize("channels", [1, 3])
def test_mirrored_and_shifted_copies_are_found_with_their_originals(down, across, mirrored, channels):
    scenes = torch.nn.functional.interpolate(torch.rand(600, channels, 8, 8), size=40, mode="bicubic")
    training, held_out = thumbnails(scenes[..., 4:36, 4:36]).split([500, 100])
    copies = scenes[:100, :, 4 + down : 36 + down, 4 + across : 36 + across]
    found, real = nearness(thumbnails(copies.flip(3) if mirrored else copies), training), nearness(held_out, training)
    assert (found.copies & (found.nearest == np.arange(100))).mean() > 0.9
    assert not real.copies.any()


def test_an_image_that_is_near_to_all_training_images_is_no_copy():
    training, held_out = torch.randint(256, (2, 100, 3, 12, 12), dtype=torch.uint8)
    grey, real = nearness(held_out // 8 + 112, training), nearness(held_out, training)
    assert grey.distances.max() < real.distances.min()
    assert not copies_more(grey, real)
    assert copies_more(nearness(training.clamp(20, 235), training), real)


def searched(rng, count, shares, rates):
    """Each class has one training image, and its own rate of copies."""
    nearest = rng.choice(len(shares), count, p=shares)
    return Nearness(np.ones(count), nearest.astype(float), (rng.random(count) >= rates[nearest]).astype(float))


def test_copies_of_one_rare_class_are_found_although_the_whole_has_few():
    rng, shares, rates = np.random.default_rng(0), np.array([0.33, 0.33, 0.33, 0.01]), np.full(4, 0.02)
    real, generated = searched(rng, 2000, shares, rates), searched(rng, 2000, shares, np.array([*rates[:3], 0.8]))
    assert not copies_more(generated, real)
    assert copied_classes(generated, real, np.arange(4)) == [3]


def test_a_class_whose_real_images_resemble_each_other_is_not_called_copied():
    rng, rates = np.random.default_rng(0), np.array([0.15] + [0.002] * 9)
    pairs = [[searched(rng, count, [0.1] * 10, rates) for count in (10_000, 1000)] for _ in range(100)]
    assert sum(bool(copied_classes(*pair, np.arange(10))) for pair in pairs) <= 1
