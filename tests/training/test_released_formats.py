"""Runs written in each released format. Never regenerate these files: they stand for users' own."""

import pickle
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import ROOT, scores, weights
from tables import people
from torch.testing import assert_close

from fairswae import load
from fairswae.autoencoder.callbacks.fine_tuning import NoWorse
from fairswae.data.loader import Batch

FORMAT_1 = ROOT / "tests" / "fixtures" / "format_1"


def test_a_format_1_autoencoder_gives_its_outputs():
    model, known = load(FORMAT_1 / "autoencoder"), torch.load(FORMAT_1 / "outputs.pt", weights_only=True)
    assert_close(model.encode(known["images"]), known["codes"], rtol=0, atol=1e-4)
    assert_close(model.decode(known["codes"], known["labels"]), known["decoded"], rtol=0, atol=1e-4)


@pytest.mark.parametrize(("name", "keys"), [("autoencoder", ["rl", "f_latent", "w_latent"]), ("gaussian", ["F", "W"])])
def test_a_format_1_run_scores_as_it_did_and_carries_on(cli, name, keys):
    shutil.copytree(FORMAT_1 / name, "run")
    cli("test", "--ckpt_path=run")
    before = scores(FORMAT_1 / name)
    assert [scores("run")[key] for key in keys] == pytest.approx([before[key] for key in keys], rel=1e-3)
    cli("fit", "--ckpt_path=run", f"--trainer.max_steps={before['step'] + 2}")
    assert scores("run")["step"] == before["step"] + 2
    assert "class_path" in cli("fit", "--config", FORMAT_1 / name / "config.yaml", "--print_config").out


@pytest.mark.parametrize("name", ["flow", "stopped"])
def test_a_format_1_run_with_a_flow_or_stopped_midway_ends_at_its_outputs(cli, name):
    shutil.copytree(FORMAT_1 / name, "run")
    if name == "stopped":
        assert load("run").provenance()["step"] == 23
        cli("fit", "--ckpt_path=run")
    model, images = load("run"), torch.load(FORMAT_1 / "outputs.pt", weights_only=True)["images"]
    torch.manual_seed(0)
    found = {"codes": model.encode(images), "decoded": model.decode(model.encode(images)), "samples": model.sample(3)}
    assert_close(found, torch.load(FORMAT_1 / f"{name}_outputs.pt", weights_only=True), rtol=0, atol=1e-4)


@pytest.fixture
def known():
    """What release 0.2 computed. Its runs of photographs and of a table, and their data, are in the working folder."""
    with tarfile.open(FORMAT_1 / "release_0_2.tar.xz") as archive:
        archive.extractall(filter="data")
    return torch.load("outputs.pt", weights_only=True)


def test_a_released_model_of_photographs_gives_its_outputs_without_its_feature_network(known):
    shutil.rmtree("network")
    model = load("photos")
    assert_close(model.encode(known["images"]), known["codes"], rtol=0, atol=1e-4)
    if abs(torch.empty(2).exponential_(generator=torch.Generator().manual_seed(0))[0] - 3.5083) > 1e-3:
        pytest.skip("from one seed, this torch's multinomial draws other numbers than the one that made the samples")
    torch.manual_seed(0)
    assert_close(model.sample(3), known["samples"], rtol=0, atol=1e-4)


def test_a_released_model_of_a_table_gives_its_codes_with_their_noise(cli, known):
    cli("encode", "table", "people.csv", "--output=codes.npy")
    assert_close(torch.from_numpy(np.load("codes.npy"))[:50], known["table_codes"], rtol=0, atol=1e-4)


def test_a_released_pickled_encoder_gives_its_codes_and_can_be_fitted_again(known):
    encoder, table = pickle.loads(Path("encoder.pickle").read_bytes()), people(400)
    rows = table.drop(columns=["group", "hired"])
    for same in (encoder, pickle.loads(pickle.dumps(encoder))):
        assert_close(torch.from_numpy(same.transform(rows[:50])), known["transformed"], rtol=0, atol=1e-4)
    assert encoder.model_.weights_digest() == encoder._key
    assert encoder.model_.decode(known["transformed"], 0).shape == (50, 4)
    assert encoder.model_.spec()["init_args"]["max_leak"] == 0.55
    assert encoder.fit(rows, table.hired, sensitive_features=table.group).transform(rows).shape == (400, 3)


@pytest.mark.parametrize("release", ["known", "known_0_3"])
@pytest.mark.parametrize(("name", "data"), [("photos", "--data.root=images"), ("table", "--data.csv=people.csv")])
def test_a_released_run_that_was_stopped_ends_where_the_unbroken_one_did(cli, request, release, name, data):
    request.getfixturevalue(release)
    cli("fit", f"--ckpt_path={name}_stopped", data)
    (ended,) = (path for path in Path().rglob("metrics.json") if path.parent.name not in ("photos", "table"))
    assert_close(weights(ended.with_name("last.ckpt")), weights(f"{name}/last.ckpt"), rtol=0, atol=2e-3)
    assert list(weights(ended.with_name("last.ckpt"))) == list(weights(f"{name}/last.ckpt"))


@pytest.mark.parametrize(("flags", "same"), [([], True), (["--model.aim=1"], False)])
def test_settings_that_a_released_run_lacks_do_not_count_as_another_loss(cli, known, monkeypatch, flags, same):
    seen = []
    monkeypatch.setattr(NoWorse, "on_train_start", lambda self, trainer, model: seen.append(model.same_loss))
    cli("fit", "--init_from=photos", "--data.root=images", "--trainer.max_steps=1", *flags)
    assert seen == [same]


@pytest.fixture
def known_0_3():
    """What release 0.3 computed with its new parts: frozen features, a class reader, aimed slices and cells."""
    with tarfile.open(FORMAT_1 / "release_0_3.tar.xz") as archive:
        archive.extractall(filter="data")
    return torch.load("outputs.pt", weights_only=True)


@pytest.mark.parametrize("source", ["checkpoint", "pickle"])
def test_a_model_with_frozen_features_noise_a_flow_and_a_swirl_gives_its_outputs(known_0_3, source):
    shutil.rmtree("network")
    model = load("photos") if source == "checkpoint" else pickle.loads(Path("model.pickle").read_bytes())
    found = {
        "codes": model.encode(known_0_3["images"], torch.Generator().manual_seed(0)),
        "decoded": model.decode(known_0_3["codes"], "c"),
        "translated": model.translate(known_0_3["images"], "b"),
    }
    assert_close(found, {name: known_0_3[name] for name in found}, rtol=0, atol=1e-4)
    assert model.scores["weights_digest"] == scores("photos")["weights_digest"]


def test_a_pickled_model_can_be_trained_further(known_0_3):
    model = pickle.loads(Path("model.pickle").read_bytes())
    parts = model.loss_parts(Batch(known_0_3["images"], torch.arange(3), total=3, classes=3))
    assert list(parts) == ["total", "reconstruction", "sw", "fair"]
    assert parts["total"].isfinite()


def test_a_table_whose_codes_are_rounded_to_cells_gives_them_with_their_noise(cli, known_0_3):
    cli("encode", "table", "people.csv", "--output=codes.npy")
    assert_close(torch.from_numpy(np.load("codes.npy"))[:50], known_0_3["table_codes"], rtol=0, atol=1e-4)
    encoder, rows = pickle.loads(Path("encoder.pickle").read_bytes()), people(400)[:50].drop(columns=["group", "hired"])
    assert_close(torch.from_numpy(encoder.transform(rows)), known_0_3["transformed"], rtol=0, atol=1e-4)
    assert_close(torch.from_numpy(encoder.transform(rows, row_ids=rows.id)), known_0_3["by_id"], rtol=0, atol=1e-4)
    assert encoder.model_.weights_digest() == encoder._key


def test_a_pickled_loss_with_aimed_slices_gives_its_value(known_0_3):
    loss = pickle.loads(Path("loss.pickle").read_bytes()).eval()
    torch.manual_seed(0)
    assert_close(loss(known_0_3["loss_codes"], torch.arange(30) % 3), known_0_3["loss"], rtol=1e-4, atol=0)
