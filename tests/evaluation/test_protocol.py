import numpy as np
import ot
import pytest
import torch
from scipy import stats
from torch import nn

from fairswae.data import Digits, ImageData
from fairswae.data.images.chunks import Images, real_images
from fairswae.data.sets import TensorImages
from fairswae.evaluation.compare.sections import difference
from fairswae.evaluation.compare.seed_groups import Run, group_runs
from fairswae.evaluation.real.protocol import Protocol
from fairswae.evaluation.real.spaces import choose_space
from fairswae.evaluation.scores.samples import DENSITY_WIDENING
from fairswae.metrics.bootstrap import interval, mean_gaps, mean_shifts


class Blobs(ImageData):
    """Three classes of 2 × 2 colour images, drawn anew each time."""

    def __init__(self, sizes=(60, 60, 60)):
        super().__init__(val_fraction=0)
        self.sizes = sizes
        self.setup()

    def read(self):
        labels = torch.arange(3).repeat_interleave(torch.tensor(self.sizes))
        centres = torch.tensor([0.05, 0.25, 0.6])[labels].view(-1, 1, 1, 1)
        sets = {
            name: TensorImages(centres + 0.4 * torch.rand(len(labels), 3, 2, 2), labels) for name in ("train", "test")
        }
        return ["dark", "mid", "light"], sets


def protocol(data, features, samples):
    return Protocol(data, "test", choose_space(features, None, [torch.device("cpu")]), samples, seed=0)


def as_generated(images):
    return Images(len(images), images.__getitem__)


def test_pixel_scores_equal_pot_with_the_classes_weighing_alike():
    data, generated = Blobs((50, 60, 55)), torch.rand(200, 3, 2, 2)
    scores = protocol(data, "pixels", 200).score(as_generated(generated), "").scores
    test = data.splits["test"]
    costs = ot.dist(generated.flatten(1).double().numpy(), test.images.flatten(1).double().numpy())
    even = real_images(test, 50)  # a smaller class would seem further away
    own = ot.dist(generated.flatten(1).double().numpy(), even.take(torch.arange(150)).flatten(1).double().numpy())
    a, b, c = (ot.emd2([], [], own[:, even.labels == label].copy()) for label in range(3))
    weights = (1 / test.labels.bincount().double() / 3)[test.labels].numpy()
    assert scores["image_distances"] == pytest.approx([a, b, c], rel=1e-9)
    assert scores["w2_image"] == pytest.approx(ot.emd2([], weights, costs), rel=1e-9)
    assert scores["f_images"] == pytest.approx((abs(a - b) + abs(a - c) + abs(b - c)) / 3)
    assert scores["w_images"] == pytest.approx((a + b + c) / 3)


@pytest.mark.parametrize("features", ["pixels", nn.AvgPool2d(4)], ids=["pixels", "features"])
def test_real_images_with_one_class_left_out_name_that_class(features):
    data = Digits()
    data.setup()
    scoring, real = protocol(data, features, 400), real_images(data.splits["train"], 360)
    for missing in (1, 4, 6):
        rows = (real.labels != missing).nonzero()[-400:, 0]  # the reference has the first ones
        assert scoring.score(as_generated(real.take(rows)), "").scores["furthest_behind"] == str(missing)


@pytest.mark.filterwarnings("ignore:class .light. has only")
@pytest.mark.parametrize("features", ["pixels", nn.Flatten()], ids=["pixels", "features"])
def test_unequal_classes_are_cut_to_one_size_and_a_single_image_gets_no_distance(features):
    scoring = protocol(Blobs((80, 20, 1)), features, 100)
    assert (scoring.counts, scoring.limited_by, scoring.left_out) == ([20, 20, 1], "mid", {"light": 1})
    assert scoring.real.labels.bincount().tolist() == [20, 20, 1]


@pytest.mark.parametrize("features", ["pixels", nn.Flatten()], ids=["pixels", "features"])
def test_the_bootstrap_spread_is_that_of_fresh_draws(features, monkeypatch):
    monkeypatch.setattr("fairswae._support.cache.Entry.write", lambda *_: None)
    for module in ("metrics.bootstrap", "evaluation.scores.distances"):
        monkeypatch.setattr(f"fairswae.{module}.REPLICATES", 60)
    draws = [
        protocol(Blobs(), features, 180).measure(as_generated(0.5 * torch.rand(180, 3, 2, 2)), "") for _ in range(50)
    ]
    for score in ("f_images", "w_images", "w2_image", "density"):
        claimed = np.mean([draw.replicates[score].std() for draw in draws])
        claimed /= DENSITY_WIDENING if score == "density" else 1
        assert claimed / np.std([draw.scores[score] for draw in draws], ddof=1) == pytest.approx(1, abs=0.3)


def test_the_interval_of_f_reaches_zero_where_the_classes_are_level():
    values = np.random.default_rng(0).normal(5, 1, size=(400, 10))
    for offsets, reaches_zero in ((0, True), (np.arange(10) / 10, False)):
        means = (values + offsets).mean(0)
        low, high = interval(float(mean_gaps(means)), mean_gaps(means + mean_shifts(values, "key")))
        assert (low < 0.02) == reaches_zero
        assert high > low


def fake_run(name="run", replicates=None, rl=0.0, **settings):
    objective = settings.get("model.objective")
    scores = {"objective": objective, "conditional": settings.get("model.decoder.conditional", False), "rl": rl}
    return Run(name, settings, scores, replicates or {})


def test_a_difference_over_seeds_is_welchs():
    ours, theirs = [1.0, 1.4, 1.1], [2.0, 2.1, 2.9, 1.7]
    gap = difference("rl", "a", [fake_run(rl=rl) for rl in ours], "b", [fake_run(rl=rl) for rl in theirs])
    assert (gap.low, gap.high) == pytest.approx(stats.ttest_ind(ours, theirs, equal_var=False).confidence_interval())
    assert (gap.verdict, gap.covers) == ("lower", "seeds")


def test_a_difference_over_images_is_paired():
    generator = np.random.default_rng(0)
    losses = generator.normal(5, 1, 500)
    better = losses - 0.02 + generator.normal(0, 0.05, 500)
    ours, theirs = (fake_run(rl=x.mean(), replicates={"rl": x.mean() + mean_shifts(x, 0)}) for x in (better, losses))
    gap = difference("rl", "a", [ours], "b", [theirs])
    assert (gap.low, gap.high) == pytest.approx(stats.ttest_rel(better, losses).confidence_interval(), abs=4e-4)
    assert (gap.verdict, gap.covers) == ("lower", "images")


def test_labels_name_the_settings_that_tell_groups_apart():
    fair = {"model.objective": "MFSWB", "model.objective.lam": 1.0}
    runs = [
        fake_run(**fair, **{"model.decoder.conditional": True}),
        fake_run(),
        fake_run(**fair),
        fake_run(**fair | {"model.objective.lam": 0.1}),
        fake_run(),
        fake_run("other", a=1),
    ]
    assert {label: len(group) for label, group in group_runs(runs).items()} == {
        "run: SWAE": 2,
        "run: MFSWB, lam=1": 1,
        "run: MFSWB, lam=0.1": 1,
        "other": 1,
        "run: MFSWB, lam=1 (label given)": 1,
    }
    many = [fake_run(a=n, b=n, c=n, d=n, e=last) for n, last in ((0, 0), (1, 0), (1, 1))]
    assert list(group_runs(many)) == ["run: a=0, …", "run: a=1, e=0, …", "run: a=1, e=1, …"]
