"""Runs written in each released format. Never regenerate these files: they stand for users' own."""

import shutil

import pytest
import torch
from helpers import ROOT, scores
from torch.testing import assert_close

from fairswae import load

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
