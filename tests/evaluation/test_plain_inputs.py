"""Features that were computed elsewhere, and real images that have no classes."""

import numpy as np
import pytest
import torch
from helpers import scores
from prdc import compute_prdc
from scipy.linalg import sqrtm

from fairswae.evaluation import evaluate


def frechet(a, b):
    first, second = np.cov(a.T), np.cov(b.T)
    return np.sum((a.mean(0) - b.mean(0)) ** 2) + np.trace(first + second - 2 * sqrtm(first @ second).real)


def test_precomputed_features_score_as_the_images_that_they_are_of(cli, digits):
    network = torch.nn.Sequential(torch.nn.AvgPool2d(4), torch.nn.Flatten())
    real, made = digits[:3, :30].flatten(0, 1), digits[:3, 30:60].flatten(0, 1)
    labels = np.repeat(["a", "b", "c"], 30)
    theirs, ours = (network(images.expand(-1, 3, -1, -1) / 255).numpy() for images in (real, made))
    np.savez("real.npz", Features=theirs, labels=labels)
    np.savez("made.npz", ours, labels)
    np.save("unlabelled.npy", ours.astype(np.float64))
    cli("evaluate", "made.npz", "unlabelled.npy", "--real=real.npz", "--features=precomputed", "--output=out")
    labelled, unlabelled = scores("out")
    (expected,) = evaluate((made, labels), "images", real=(real, labels), features=network).results
    for key in ("w2_image", "image_distances", "class_coverage", "class_agreement", "matched_distances", "recall"):
        assert labelled[key] == pytest.approx(expected[key], rel=1e-4)
    assert (unlabelled["w2_image"], unlabelled["label_agreement"]) == (pytest.approx(labelled["w2_image"]), None)
    assert labelled["copies"] is None


def test_features_on_any_scale_and_without_classes_give_the_pooled_scores():
    real, near, far = 50 * np.random.default_rng(0).normal(size=(3, 200, 4))
    far = far + 30
    first, second = evaluate({"far": far, "near": near}, "out", real=real, features="precomputed").results
    assert [first["w2_image"], second["w2_image"]] == pytest.approx([frechet(far, real), frechet(near, real)], 1e-4)
    assert "no verdict on fairness, but near is nearest" in first["conclusion"]


def test_a_real_folder_without_classes_gives_the_pooled_scores(cli, digits, save, plots):
    real, made = digits[:3, :20].flatten(0, 1), digits[:3, 20:40].flatten(0, 1)
    shown = cli("evaluate", save("made", made), f"--real={save('real', real)}", "-o", "out", "--features=pixels").out
    (found,) = scores("out")
    expected = compute_prdc(real.flatten(1).double(), made.flatten(1).double(), nearest_k=5)
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    assert (found["worst_class"], found["f_images"], found["w_images"], found["copies"]) == (None, None, None, False)
    assert "no classes" in shown

    cli("evaluate", "made", "--real=real", "--data.image_size=14", "-o", "small", "--features=pixels")
    (small,) = scores("small")
    assert (small["has_classes"], small["image_shape"]) == (False, [1, 14, 14])


def test_features_that_cannot_be_scored_are_refused_with_the_cause(cli):
    rows = np.random.default_rng(0).normal(size=(20, 4))
    np.save("real.npy", rows)
    np.save("wide.npy", np.tile(rows, 2))
    np.save("holes.npy", np.where(rows > 1, np.nan, rows))
    np.save("objects.npy", rows.astype(object))
    np.savez("statistics.npz", mu=rows[0], sigma=np.eye(4))
    options = ["--real=real.npy", "--output=out"]
    for name, cause in [
        ("wide.npy", "has 8 features, and the real set 4"),
        ("holes.npy", "NaN"),
        ("objects.npy", "Python objects"),
        ("statistics.npz", "a mean and a covariance"),
        ("absent.npy", "No such file"),
    ]:
        cli("evaluate", name, *options, "--features=precomputed", fails=cause)
    cli("evaluate", "wide.npy", *options, "--features=pixels", fails="--features precomputed")
