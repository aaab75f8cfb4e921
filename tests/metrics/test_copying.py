import numpy as np
import pytest
import torch
from scipy.spatial.distance import cdist

from fairswae.metrics.copying import copies_more, nearness


@pytest.mark.parametrize("among", [False, True])
def test_the_search_equals_a_plain_one_whatever_the_tiles(among, monkeypatch):
    monkeypatch.setattr("fairswae.metrics.copying.ROWS", 7)
    monkeypatch.setattr("fairswae.metrics.copying.COLUMNS", 16)
    training = torch.randint(256, (50, 432), dtype=torch.uint8)
    images = training[:20] if among else torch.cat([torch.randint(256, (19, 432), dtype=torch.uint8), training[7:8]])
    distances = cdist(images.double(), training.double())
    least, found = np.sort(distances)[:, among : 10 + among], nearness(images, training, among)
    assert found.distances == pytest.approx(least[:, 0], abs=1e-9)
    assert found.ratios == pytest.approx(least[:, 0] / least[:, 1:].mean(1))
    assert found.nearest.tolist() == distances.argsort()[:, int(among)].tolist()
    assert found.copies.sum() == (not among)


def test_an_image_that_is_near_to_all_training_images_is_no_copy():
    training, held_out = torch.randint(256, (2, 100, 432), dtype=torch.uint8)
    grey, real = nearness(held_out // 8 + 112, training), nearness(held_out, training)
    assert grey.distances.max() < real.distances.min()
    assert not copies_more(grey, real)
    assert copies_more(nearness(training.clamp(20, 235), training), real)
