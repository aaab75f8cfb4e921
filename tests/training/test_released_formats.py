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


@pytest.mark.parametrize(("name", "data"), [("photos", "--data.root=images"), ("table", "--data.csv=people.csv")])
def test_a_released_run_that_was_stopped_ends_where_the_unbroken_one_did(cli, known, name, data):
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
