import numpy as np
import pytest
import torch
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_score

from fairswae.metrics.shares import LinearClassifier

SHARES = [0.6, 0.3, 0.1]


def draw(labels, width=4):
    """Three overlapping classes on one line, the middle one of which a regression on labels would never name."""
    return torch.randn(len(labels), width) + 1.6 * labels[:, None] * (torch.arange(width) == 0)


def generated(count, width=4):
    return draw(torch.multinomial(torch.tensor(SHARES), count, replacement=True), width)


def test_the_correction_undoes_the_confusions_and_the_accuracy_is_held_out():
    labels = torch.arange(3000) % 3
    real = draw(labels)
    reader = LinearClassifier(real, labels)
    shares = reader.shares(generated(6000))
    assert shares.values == pytest.approx(SHARES, abs=0.04)
    assert shares.classified[0] < 0.52
    assert reader.accuracy == pytest.approx(
        cross_val_score(LinearDiscriminantAnalysis(), real, labels).mean(), abs=0.01
    )


@pytest.mark.parametrize("width", [4, 150], ids=["few features", "more features than images"])
def test_the_intervals_hold_the_true_shares(width):
    labels = torch.arange(150) % 3
    draws = [LinearClassifier(draw(labels, width), labels).shares(generated(200, width)) for _ in range(40)]
    assert np.mean([abs(found.values - SHARES) < 1.96 * found.errors for found in draws]) > 0.9
    assert all(found.values.sum() == pytest.approx(1) and found.values.min() >= 0 for found in draws)
    assert np.median([found.errors for found in draws]) < (0.12 if width == 4 else 0.6)


def test_features_that_tell_nothing_give_no_certainty():
    labels = torch.arange(60) % 3
    shares = LinearClassifier(torch.ones(60, 5), labels).shares(torch.ones(40, 5))
    assert shares.values == pytest.approx([1 / 3] * 3, abs=1e-3)
    assert shares.errors.min() == 1


def test_very_wide_features_are_projected_and_still_read(monkeypatch):
    monkeypatch.setattr("fairswae.metrics.shares.MAX_WIDTH", 16)
    labels, centres = torch.arange(90) % 3, 3 * torch.randn(3, 40)
    shares = LinearClassifier(torch.randn(90, 40) + centres[labels], labels).shares(torch.randn(50, 40) + centres[1])
    assert shares.values == pytest.approx([0, 1, 0], abs=0.02)
    assert shares.errors.min() > 0.01
