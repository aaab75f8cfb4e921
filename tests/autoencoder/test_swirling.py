import math
from pathlib import Path

import numpy as np
import ot
import pytest
import torch
from helpers import ROOT, TINY, scores
from hypothesis import given, strategies as st
from scipy import stats
from sklearn.neighbors import KNeighborsClassifier
from torch.testing import assert_close

from fairswae import FairSWAE, InputError, load
from fairswae._support.seeding import seeded
from fairswae.autoencoder.codes.swirl import Swirl
from fairswae.data import Digits
from fairswae.evaluation import evaluate
from fairswae.sliced import Gaussian, RadialBall, SampledPrior, Sphere, UniformBall

RUN = "checkpoints/quickstart/version_0"
SHAPES = {"image_shape": (1, 28, 28), "class_names": list("0123456789")}


def swirled(points, turns):
    return Swirl(turns)(points)


@given(st.floats(-10, 10), st.integers(2, 5))
def test_it_is_a_complex_rotation_by_the_radius_and_can_be_undone(turns, dim):
    points = torch.randn(20, dim, dtype=torch.float64)
    plane = (points[:, 0] + 1j * points[:, 1]).numpy()
    expected, found = plane * np.exp(2j * np.pi * turns * np.abs(plane)), swirled(points, turns)
    np.testing.assert_allclose(found[:, 0] + 1j * found[:, 1], expected, atol=1e-10)
    assert torch.equal(found[:, 2:], points[:, 2:])
    assert_close(Swirl(turns).inverse(found), points)


def test_its_gradient_is_right_even_at_the_origin():
    points = torch.cat([torch.randn(5, 3), torch.zeros(1, 3)]).double().requires_grad_()
    assert torch.autograd.gradcheck(lambda x: swirled(x, 1.0), points)


@pytest.mark.parametrize("prior", [RadialBall(2), UniformBall(3), Sphere(3), Gaussian(2)], ids=type)
def test_a_round_prior_stays_as_it_is(prior):
    moved, fresh = swirled(prior.sample(20_000), 3.0), prior.sample(20_000)
    for direction in torch.randn(4, prior.dim):
        assert stats.ks_2samp(moved @ direction, fresh @ direction).statistic < 0.02


def test_a_wedge_comes_to_cover_the_prior():
    radii, angles = torch.rand(400), 0.2 * math.pi * torch.rand(400)
    wedge, prior = radii[:, None] * torch.stack([angles.cos(), angles.sin()], 1), RadialBall().sample(400).numpy()
    before, after = (ot.emd2([], [], ot.dist(cloud.numpy(), prior)) for cloud in (wedge, swirled(wedge, 3.0)))
    assert after < before / 10


def test_it_changes_the_fair_term_and_the_codes_but_no_reconstruction():
    batch = next(iter(Digits(batch_size=50).train_dataloader()))
    with seeded("alike"):
        plain, wound = FairSWAE(**SHAPES), FairSWAE(swirl=2.0, **SHAPES)
    before, after = plain.loss_parts(batch), wound.loss_parts(batch)
    assert [name for name in before if before[name] != after[name]] == ["total", "fair"]
    codes = plain.encode(batch.inputs)
    assert_close(wound.encode(batch.inputs), swirled(codes, 2.0))
    assert_close(wound.decode(wound.encode(batch.inputs)), plain.decode(codes), rtol=0, atol=1e-4)


def test_the_scores_are_of_the_codes_that_encode_gives(cli):
    cli("fit", *TINY, "--trainer.max_steps=30", "--model.swirl=2", "--model.flow_steps=5")
    model, (batch,) = load(RUN), Digits(batch_size=1000).test_dataloader()
    with seeded(0, "scored prior"):
        prior = model.prior.sample(100).double().numpy()
    codes = model.encode(batch.inputs).double()
    expected = [ot.emd2([], [], ot.dist(prior, codes[batch.labels == label].numpy())) for label in range(10)]
    assert scores(RUN)["latent_distances"] == pytest.approx(expected, rel=1e-4)
    undone = swirled(codes, -2.0)
    expected = [ot.emd2([], [], ot.dist(prior, undone[batch.labels == label].numpy())) for label in range(10)]
    assert scores(RUN)["unswirled_distances"] == pytest.approx(expected, rel=1e-3)
    assert scores(RUN)["w_unswirled"] == pytest.approx(sum(expected) / 10, rel=1e-3)
    probe = KNeighborsClassifier(15).fit(swirled(codes, -2.0), batch.labels)  # a swirl must not pass for hiding
    assert scores(RUN)["knn_accuracy"] == pytest.approx(probe.score(None, batch.labels), abs=0.003)
    cli("test", f"--ckpt_path={RUN}", "--model.swirl=9", fails="swirl")


def test_a_report_ranks_by_the_scores_with_the_swirl_undone(cli, run):
    printed = cli("fit", *TINY, "--trainer.max_steps=60", "--model.swirl=3", "--model.objective=null").out
    assert "f_unswirled" in printed
    options = {"features": "pixels", "samples": 50}
    assert "unswirled" not in str(evaluate(run, "alone", **options).sections[0].columns())
    (section,) = evaluate([run, RUN], "report", **options).sections
    fair, wound = section.groups
    assert wound.mean("w_latent") < fair.mean("w_latent") == fair.mean("w_unswirled") < wound.mean("w_unswirled")
    assert [section.cell(group, "w_unswirled").best for group in section.groups] == [True, False]
    assert not any(section.cell(group, key).best for group in section.groups for key in ("f_latent", "w_latent"))
    assert any("swirl" in note for note in section.notes)
    for name, heading in [("report.html", "W unswirled"), ("table.tex", "W unswirled"), ("scores.csv", "w_unswirled")]:
        assert heading in Path("report", name).read_text(encoding="utf-8")


def test_no_shipped_config_or_study_has_a_swirl():
    files = list((ROOT / "configs").rglob("*.yaml"))
    assert len(files) > 20
    assert [path.name for path in files if "swirl" in path.read_text(encoding="utf-8")] == []


def test_a_sampler_draws_where_a_class_lies_after_the_swirl(cli):
    cli("fit", *TINY, "--trainer.max_steps=60", "--model.swirl=1", "--model.sampler=ClassMixture")
    model, (batch,) = load(RUN), Digits(batch_size=1000).test_dataloader()
    real, (drawn, _) = model.encode(batch.inputs[batch.labels == 1]), model.draw(500, [1] * 500)
    near, far = (ot.emd2([], [], ot.dist(real.numpy(), cloud.numpy())) for cloud in (drawn, swirled(drawn, -1.0)))
    assert near < far / 4


@pytest.mark.parametrize("prior", [SampledPrior(lambda n: torch.rand(n, 2)), Gaussian(1)], ids=["square", "line"])
def test_a_prior_that_it_would_change_is_trained_without_it(prior):
    with pytest.warns(UserWarning, match="swirl is not applied"):
        model = FairSWAE(prior=prior, swirl=3.0, **SHAPES)
    images = torch.rand(3, 1, 28, 28)
    assert_close(model.encode(images), model(images)[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"swirl": -1}, "0 to 100"),
        ({"swirl": math.nan}, "0 to 100"),
        ({"swirl": 1, "max_leak": 0.6, "code_noise": 0.3}, "disguise"),
        ({"swirl": 1, "image_shape": (4,), "class_names": "ab"}, "for images"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        FairSWAE(**options)
