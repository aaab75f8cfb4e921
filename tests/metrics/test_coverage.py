import numpy as np
import pytest
import torch
from prdc import compute_prdc
from scipy.spatial.distance import cdist

from fairswae.metrics.coverage import NAMES, RealBalls, class_coverage


@pytest.mark.parametrize(("real_count", "count", "width"), [(90, 70, 5), (7, 7, 1), (33, 130, 200)])
def test_the_four_scores_equal_prdcs_whatever_the_tiles(real_count, count, width, monkeypatch):
    monkeypatch.setattr("fairswae.metrics.coverage.TILE", 32)
    real, generated = torch.randn(real_count, width) + 50, 0.95 * torch.randn(count, width) + 50.1
    overlap = RealBalls(real).overlap(generated)
    expected = compute_prdc(real.double().numpy(), generated.double().numpy(), nearest_k=5)
    assert overlap.values == pytest.approx([expected[name] for name in NAMES])
    assert overlap.nearest.tolist() == cdist(real, generated).argmin(1).tolist()


def test_a_classs_coverage_takes_its_neighbours_from_all_classes():
    labels = torch.arange(90) % 3
    real, generated = torch.randn(90, 4) + labels[:, None], torch.randn(40, 4)
    covered = cdist(real, generated).min(1) < np.sort(cdist(real, real))[:, 5]
    found = class_coverage(RealBalls(real).overlap(generated), labels.numpy())[0]
    assert found == pytest.approx([covered[labels == label].mean() for label in range(3)])


def test_an_image_on_the_edge_of_a_ball_is_outside_however_it_is_rounded():
    real = torch.randn(200, 30) * 7 + 3
    assert RealBalls(real).overlap(real.flip(0)).values.tolist() == [1, 1, 1, 1]


def test_what_is_expected_of_real_images_and_the_errors_are_those_of_fresh_draws():
    labels, found, expected, classes = np.arange(120) % 2, [], [], []
    for _ in range(150):
        balls = RealBalls(torch.randn(120, 10))
        overlap = balls.overlap(torch.randn(50, 10))
        found.append(overlap.values)
        expected.append(balls.expected(50))
        classes.append(class_coverage(overlap, labels))
    assert np.mean(found, 0) == pytest.approx(np.mean(expected, 0), abs=0.03)
    values, errors = np.transpose(classes, (1, 0, 2))
    assert errors.mean() / values.std(0).mean() == pytest.approx(1.05, abs=0.2)
