"""A table's way from `fit` through `encode`, `export` and `evaluate`."""

import shutil
import signal
from pathlib import Path

import numpy as np
import onnxruntime
import pandas as pd
import pytest
import torch
from helpers import scores, weights
from ranks import fit_each, on_two_ranks
from tables import people
from torch.testing import assert_close

from fairswae import load
from fairswae.cli import main

FLAGS = ["--config=table", "--data.group_column=group", "--data.target_column=hired", "--model.score_samples=100"]


@pytest.fixture(scope="module")
def _table_run(tmp_path_factory):
    root = tmp_path_factory.mktemp("table")
    people(3000).to_csv(root / "people.csv", index=False)
    place = [f"--data.csv={root}/people.csv", f"--trainer.default_root_dir={root}"]
    assert main(["fit", *FLAGS, *place, "--trainer.max_steps=200", "--debug"]) == 0
    return root / "table/version_0"


@pytest.fixture
def run(_table_run):
    return Path(shutil.copytree(_table_run, "run"))


@pytest.mark.whole_pictures
def test_evaluate_shows_the_leak_before_and_after(cli, run):
    printed = cli("evaluate", run, "--output=report").out
    (result,) = scores("report")
    assert result["raw"]["leak"] > 0.95
    assert result["leak"] < 0.6
    assert result["accuracy"] > result["raw"]["accuracy"] - 0.06 > result["majority"] + 0.2
    assert result["parity_gap"] < result["parity_bound"] < 0.3
    assert "no model of the codes" in " ".join(printed.split())
    assert f"{result['auc_boosted']:.3f}" in printed
    assert "stronger probe" in Path("report/report.html").read_text(encoding="utf-8")
    assert Path("report/figures/tradeoff.pdf").read_bytes().startswith(b"%PDF")


def test_the_best_checkpoint_gets_the_last_correction_too(cli):
    people(3000).to_csv("people.csv", index=False)
    steps = ["--trainer.max_steps=5", "--trainer.val_check_interval=3"]
    cli("fit", *FLAGS, "--data.csv=people.csv", "--model.target.snap=false", *steps)
    best = torch.load("checkpoints/table/version_0/best.ckpt")
    assert best["global_step"] == 3
    assert best["state_dict"]["hiding.noise_factor"] > 2


def test_encode_needs_no_group_finds_columns_by_name_and_keeps_the_id(cli, run):
    new = people(200, seed=1).drop(columns=["group", "hired"]).assign(id=[f"{n:05}" for n in range(200)])
    new.to_csv("new.csv", index=False)
    new[new.columns[::-1]].to_csv("turned.csv", index=False, sep=";", decimal=",", encoding="cp1252")
    for name in ("new", "turned"):
        cli("encode", run, f"{name}.csv", f"--output={name}_codes.csv")
    codes = pd.read_csv("new_codes.csv", dtype={"id": str})
    assert (list(codes), list(codes["id"])) == (["id", "z0", "z1"], list(new["id"]))
    assert Path("turned_codes.csv").read_bytes() == Path("new_codes.csv").read_bytes()
    new.drop(columns="skill").to_csv("short.csv", index=False)
    cli("encode", run, "short.csv", "--output=codes.csv", fails="skill")
    cli("encode", run, "new.csv", "--output=new.csv", fails="would overwrite")


def test_codes_leave_the_model_only_with_their_noise(cli, run):
    model = load(run)
    rows = torch.from_numpy(model.columns.rows(people(1))).float().repeat(4000, 1)
    level = float(model.hiding.level)
    centre = (1 - level**2) ** 0.5 * model.target.snapped(model.encoder(model.prepare(rows[:1]))).detach()[0]
    cli("export", run, "--output=onnx")
    onnxruntime.set_seed(1)  # it counts up from here, and its generator takes 0 for 1
    sessions = (onnxruntime.InferenceSession("onnx/encoder.onnx") for _ in range(2))
    exported, again = (session.run(None, {"rows": rows.numpy()})[0] for session in sessions)
    assert abs(np.corrcoef(exported[:, 0], again[:, 0])[0, 1]) < 0.07
    forward = model(model.prepare(rows), torch.zeros(4000).long())[0]
    for codes in (model.encode(rows), model.predict_step(rows), forward.detach(), exported):
        np.testing.assert_allclose(np.std(np.asarray(codes), 0), level, rtol=0.08)
        np.testing.assert_allclose(np.mean(np.asarray(codes), 0), centre, atol=0.1 * level)


def test_two_processes_and_a_resumed_run_end_as_one_untouched_process(cli):
    people().to_csv("people.csv", index=False)
    Path("halt.py").write_text(
        "import os, signal\nfrom lightning.pytorch import Callback\n"
        "class Halt(Callback):\n  def on_train_batch_start(self, trainer, *_):\n"
        "    if trainer.global_step == 4: os.kill(os.getpid(), signal.SIGTERM)\n"
    )
    flags = [*FLAGS, "--data.csv=people.csv", "--model.slicer=LearnedSlices", "--data.batch_size=50"]
    flags += ["--trainer.max_steps=10", "--trainer.precision=64"]
    cli("fit", *flags, "--name=one")
    on_two_ranks(fit_each, [[*flags, "--name=two", "--trainer.callbacks+=halt.Halt"]], 128 + signal.SIGTERM)
    assert torch.load("checkpoints/two/version_0/last.ckpt")["global_step"] == 5
    cli("fit", "--ckpt_path=checkpoints/two/version_0", "--allow=halt", "--trainer.devices=1")
    one, two = (weights(f"checkpoints/{name}/version_0/last.ckpt") for name in ("one", "two"))
    assert_close(one, two, rtol=0, atol=1e-7)
