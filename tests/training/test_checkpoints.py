import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
import torch
from helpers import scores, weights
from lightning.pytorch import Trainer
from torch import nn
from torch.testing import assert_close
from torch.utils.data import DataLoader, TensorDataset

from fairswae import FairSWAE, InputError, load
from fairswae.autoencoder.networks import FourierDecoder, SmallEncoder
from fairswae.objectives import MFSWB
from fairswae.sliced import Gaussian


def fit_in_python(**parts):
    parts = {"encoder": SmallEncoder([3], 8, 2), "decoder": FourierDecoder(8, 1, conditional=True)} | parts
    model = FairSWAE(**parts, prior=Gaussian(5), image_shape=(3, 6, 4), class_names=["x.y", "b", "c"])
    trainer = Trainer(max_steps=2, logger=False, enable_checkpointing=False, enable_progress_bar=False)
    trainer.fit(model, DataLoader(TensorDataset(torch.rand(20, 3, 6, 4), torch.arange(20) % 3), batch_size=10))
    trainer.save_checkpoint("python.ckpt")
    return model


def edited(run, change):
    checkpoint = torch.load(run / "last.ckpt", weights_only=True)
    change(checkpoint["fairswae"])
    torch.save(checkpoint, "edited.ckpt")
    return "edited.ckpt"


@pytest.mark.parametrize("optimizer", [None, partial(torch.optim.SGD, lr=0.1), lambda p: torch.optim.Adam(p)])
def test_a_checkpoint_from_python_is_plain_data_that_rebuilds_the_model(optimizer):
    model = fit_in_python(objective=MFSWB(lam=3.0), optimizer=optimizer)
    assert_close(weights("python.ckpt"), model.state_dict())
    loaded, images = load("python.ckpt"), torch.rand(4, 3, 6, 4)
    assert (loaded.objective.lam, loaded.class_names, loaded.training) == (3, ["x.y", "b", "c"], False)
    assert_close(loaded.decode(loaded.encode(images), [0, 1, 2, 0]), model.decode(model.encode(images), [0, 1, 2, 0]))


def test_a_network_that_data_cannot_describe_is_passed_in():
    def encoder():
        return nn.Sequential(nn.Flatten(), nn.Linear(72, 5))

    model = fit_in_python(encoder=encoder())
    with pytest.raises(InputError, match="encoder=…"):
        load("python.ckpt")
    assert_close(load("python.ckpt", encoder=encoder()).state_dict(), model.state_dict())


def test_resume_and_test_keep_the_encoder_and_lose_nothing(cli, run):
    before, config = scores(run), (run / "config.yaml").read_text()
    cli("test", "--ckpt_path", run / "last.ckpt")
    assert scores(run) == before
    assert "kappa2: 0.6 in the checkpoint, now 2.0" in (
        cli("fit", "--ckpt_path", run, "--trainer.max_steps=62", "--model.kappa2=2").err
    )
    model = load(run)
    assert (model.encoder.width, model.kappa2, scores(run)["step"]) == (32, 2, 62)
    assert (run / "config.1.yaml").read_text() == config
    assert '"step": 60' in (run / "metrics.1.json").read_text()
    assert not Path("checkpoints").exists()


@pytest.mark.parametrize("flag", ["--model.optimizer.lr=0.5", "--model.encoder.width=64", "--seed_everything=3"])
def test_an_override_that_the_checkpoint_would_undo_is_refused(cli, run, flag):
    cli("fit", "--ckpt_path", run, flag, fails="in the checkpoint and cannot become")


def test_resuming_elsewhere_leaves_the_first_run_alone(cli, run):
    before = {path: path.read_bytes() for path in run.iterdir()}
    cli("fit", "--ckpt_path", run, "--trainer.max_steps=61", "--trainer.default_root_dir=other")
    assert scores("other/quickstart/version_0")["step"] == 61
    assert {path: path.read_bytes() for path in run.iterdir()} == before


@pytest.mark.parametrize(
    "change",
    [
        lambda h: h["model"].update(class_path="stranger.Thing"),
        lambda h: h["data"].update(class_path="stranger.Thing"),
        lambda h: h["model"]["init_args"]["encoder"].update(class_path="stranger.Thing"),
        lambda h: h["model"]["init_args"].update(objective="stranger.Thing"),
        lambda h: h["model"]["init_args"].update(objective="{class_path: stranger.Thing}"),
        lambda h: h["model"]["init_args"].update(prior={"init_args": {"sampler": "stranger.Thing"}}),
        lambda h: h["model"]["init_args"].update(encoder={"class_path": "fairswae._support.files.Path"}),
        lambda h: h["trainer"].update(callbacks=[{"class_path": "stranger.Thing"}]),
    ],
)
def test_foreign_classes_are_refused_before_any_import(cli, run, change, monkeypatch):
    Path("stranger.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(Path.cwd())
    path = edited(run, change)
    with pytest.raises(InputError, match="refused"):
        load(path)
    cli("test", "--ckpt_path", path, fails="refused")
    assert "stranger" not in sys.modules


def test_unusable_files_are_named(run):
    Path("cut.ckpt").write_bytes((run / "last.ckpt").read_bytes()[:5000])
    torch.save({"state_dict": {}}, "foreign.ckpt")
    torch.save({"fairswae": Path("an object")}, "pickle.ckpt")
    newer = edited(run, lambda header: header.update(format=2))
    cases = {"cut.ckpt": "truncated", "foreign.ckpt": "not a fairswae", "pickle.ckpt": "objects", newer: "Upgrade"}
    for path, message in cases.items():
        with pytest.raises(InputError, match=message):
            load(path)


def test_a_checkpoint_at_a_url_loads_but_runs_no_code(cli, run, tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    torch.save(torch.load(run / "last.ckpt") | {"extra": Trap()}, run / "trap.ckpt")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=run)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        assert load(f"{url}/last.ckpt").weights_digest() == load(run).weights_digest()
        assert "val/rl" in cli("validate", f"--ckpt_path={url}/last.ckpt").out
        cli("validate", f"--ckpt_path={url}/trap.ckpt", fails="could run code")
        cli("validate", f"--ckpt_path={url}/none.ckpt", fails="404")
        server.shutdown()
    assert not (tmp_path / "ran").exists()
