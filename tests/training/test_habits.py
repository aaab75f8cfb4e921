"""What Lightning's manual teaches works here, or is refused in one line."""

import csv
import io
import math
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from helpers import TINY, scores, weights
from lightning.pytorch import Callback, Trainer, callbacks
from lightning.pytorch.loggers import CSVLogger
from lightning.pytorch.tuner import Tuner
from torch.testing import assert_close
from torch.utils.data import DataLoader, TensorDataset

from fairswae import FairSWAE, InputError, load
from fairswae.autoencoder.networks import FourierDecoder, SmallEncoder
from fairswae.barycenters import GaussianBarycenter
from fairswae.data import Digits
from fairswae.evaluation import FrechetScores
from fairswae.metrics import ModuleFeatures
from fairswae.training import RunCheckpoints

FIRST = Path("checkpoints/quickstart/version_0")
OFTEN = {"val_check_interval": 10, "check_val_every_n_epoch": None}


@pytest.fixture(scope="module")
def data():
    return Digits(batch_size=100)


def small(rate=0.03, **options):
    model = FairSWAE(SmallEncoder([], 32, 1), FourierDecoder(32, 1), kappa1=1, score_samples=50, **options)
    model.learning_rate = rate
    return model


def trainer_with(*chosen, **options):
    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False, "num_sanity_val_steps": 0}
    return Trainer(accelerator="cpu", callbacks=list(chosen), **quiet | options)


class History(Callback):
    """The weights after each step, and one score after each validation."""

    def __init__(self, name="val/rl"):
        self.name, self.weights, self.scores = name, [], []

    def on_train_batch_end(self, trainer, model, *_):
        self.weights.append(next(model.parameters()).detach().clone())

    def on_validation_end(self, trainer, model):
        self.scores.append(float(trainer.callback_metrics[self.name]))


def test_load_from_checkpoint_gives_the_model_of_load_and_can_train_on(run, data):
    model = FairSWAE.load_from_checkpoint(run / "last.ckpt", map_location="cpu", kappa2=0.125)
    assert model.weights_digest() == load(run).weights_digest()
    assert model.kappa2 == 0.125
    trainer_with(max_steps=2).fit(model, data)
    assert model.weights_digest() != load(run).weights_digest()


def test_load_from_checkpoint_runs_no_code_even_if_asked_to(run):
    class Trap:
        def __reduce__(self):
            return Path.touch, (Path("ran"),)

    torch.save(torch.load(run / "last.ckpt", weights_only=True) | {"extra": Trap()}, "trap.ckpt")
    with pytest.raises(InputError):
        FairSWAE.load_from_checkpoint("trap.ckpt", weights_only=False)
    assert not Path("ran").exists()


def test_predict_gives_batches_of_codes_in_python_and_as_a_command(run, data, cli):
    model, images = load(run), torch.cat([batch.inputs for batch in data.loader("test")])
    pairs = TensorDataset(images, torch.zeros(1000))
    for loader in (DataLoader(images, batch_size=300), DataLoader(pairs, batch_size=300), data):
        assert_close(torch.cat(trainer_with().predict(model, loader)), model.encode(images))
    cli("predict", "--ckpt_path", run, "--output=codes.npy")
    assert_close(torch.from_numpy(np.load("codes.npy")), model.encode(images))


def test_test_returns_the_scores_and_finds_the_best_checkpoint_with_its_flow(data):
    model, trainer = small(flow_steps=3), trainer_with(RunCheckpoints(), max_steps=85, **OFTEN)
    trainer.fit(model, data)
    (last,), (best,) = (trainer.test(model, data, ckpt_path=name, verbose=False) for name in ("last", "best"))
    assert best["f_latent"] == pytest.approx(model.scores["f_latent"])
    assert best["rl"] != last["rl"]
    assert (model.scores["step"] % 10, model.scores["finished"]) == (0, True)
    kept, points = load(trainer.checkpoint_callback.best_model_path), torch.rand(20, 2) - 0.5
    assert model.weights_digest() == kept.weights_digest()
    assert not torch.allclose(kept.flow(points), points)


@pytest.mark.parametrize("name", ["val/score", "val/rl", "val/f_sliced", "val/W", "val_FD/F"])
def test_a_checkpoint_and_early_stopping_follow_any_score(name, data):
    keep, history = callbacks.ModelCheckpoint(monitor=name), History(name)
    stop = callbacks.EarlyStopping(name, min_delta=1e9, patience=2)
    extra = [FrechetScores(ModuleFeatures(torch.nn.AvgPool2d(7)), samples=40)] * name.startswith("val_FD")
    trainer = trainer_with(keep, stop, history, *extra, max_steps=100, **OFTEN)
    trainer.fit(*([GaussianBarycenter()] if name == "val/W" else [small(), data]))
    assert trainer.global_step == 30
    assert float(keep.best_model_score) == pytest.approx(min(history.scores))
    assert Path(keep.best_model_path).is_file()


def test_early_stopping_outlasts_the_steps_in_which_a_model_is_no_better_than_the_mean_image(data):
    history = History("val/collapsed")
    options = {"max_steps": 20, "val_check_interval": 2, "check_val_every_n_epoch": None}
    trainer_with(callbacks.EarlyStopping("val/score"), history, **options).fit(small(), data)
    assert (history.scores[0], len(history.scores)) == (1, 10)


def test_an_exponential_average_is_that_of_the_steps_and_keeps_the_flow(data):
    model, history = small(flow_steps=3), History()
    trainer_with(callbacks.EMAWeightAveraging(decay=0.5), history, RunCheckpoints(), max_steps=6).fit(model, data)
    expected = history.weights[0]
    for later in history.weights[1:]:
        expected = (expected + later) / 2
    saved, points = load("last.ckpt"), torch.rand(20, 2) - 0.5
    assert_close(next(saved.parameters()), expected)
    assert_close(saved.state_dict(), model.state_dict())
    assert not torch.allclose(saved.flow(points), points)


def test_stochastic_weight_averaging_averages_or_says_what_it_needs(data):
    def averaging():
        return callbacks.StochasticWeightAveraging(0.01, swa_epoch_start=1, annealing_epochs=1, device="cpu")

    model, history = small(), History()
    first = []
    start = callbacks.LambdaCallback(
        on_train_start=lambda _, own: first.append(next(own.parameters()).detach().clone())
    )
    trainer_with(averaging(), start, history, max_epochs=3, limit_train_batches=1).fit(model, data)
    assert_close(next(model.parameters()).detach(), torch.stack(first + history.weights[:2]).mean(0))
    with pytest.raises(InputError, match="counts epochs"):
        trainer_with(averaging(), max_steps=3).fit(small(), data)


def test_the_learning_rate_finder_sets_the_rate_that_training_then_uses(data):
    model, trainer = small(1e-9), trainer_with(max_steps=2, enable_checkpointing=False)
    found = Tuner(trainer).lr_find(model, datamodule=data, min_lr=1e-5, max_lr=1, num_training=30).suggestion()
    trainer.fit(model, data)
    assert 1e-4 < found < 1
    assert (trainer.optimizers[0].param_groups[0]["lr"], trainer.global_step) == (pytest.approx(found), 2)


def test_every_logger_gets_the_curves_and_the_final_scores(data):
    model, trainer = small(), trainer_with(logger=CSVLogger("logs"), max_steps=10, **OFTEN)
    trainer.fit(model, data)
    trainer.test(model, data, verbose=False)
    with Path(trainer.logger.log_dir, "metrics.csv").open() as file:
        logged = {key: float(value) for row in csv.DictReader(file) for key, value in row.items() if value}
    assert logged["score/f_latent"] == pytest.approx(model.scores["f_latent"])
    assert all(math.isfinite(logged[key]) for key in ("loss/fair", "val/rl"))


def test_a_run_with_stock_callbacks_and_a_logger_reopens_without_allow(cli):
    stock = [{"class_path": "lightning.pytorch.callbacks.LearningRateMonitor"}]
    stock += [{"class_path": "lightning.pytorch.callbacks.EarlyStopping", "init_args": {"monitor": "val/rl"}}]
    logger = {"class_path": "lightning.pytorch.loggers.CSVLogger", "init_args": {"save_dir": "logs"}}
    Path("stock.yaml").write_text(yaml.safe_dump({"trainer": {"callbacks": stock, "logger": logger}}))
    cli("fit", *TINY, "--config=stock.yaml")
    assert "score/f_latent" in next(Path("logs").rglob("metrics.csv")).read_text()
    cli("fit", "--ckpt_path", FIRST, "--trainer.max_steps=6")
    assert scores(FIRST)["weights_digest"] == load(FIRST).weights_digest()
    assert scores(FIRST)["step"] == 6


def test_a_run_from_python_without_a_seed_is_tested_and_resumed_by_the_command(data, cli):
    torch.manual_seed(2**63 + 5)  # as large as torch's own choice
    trainer_with(RunCheckpoints(), max_steps=3).fit(small(), data)
    torch.manual_seed(2**63 + 5)
    trainer_with(max_steps=5, enable_checkpointing=False).fit(whole := small(), data)
    cli("test", "--ckpt_path=last.ckpt")
    cli("fit", "--ckpt_path=last.ckpt", "--trainer.max_steps=5")
    assert_close(weights(next(Path("checkpoints").rglob("last.ckpt"))), dict(whole.state_dict()), rtol=0, atol=0)


def test_output_in_a_windows_code_page_escapes_what_it_lacks(cli, monkeypatch):
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    cli("fit", *TINY)
    cli("fit", "--model.help")
    assert all(word in stream.buffer.getvalue().decode("cp1252") for word in (r"W\u2082²", r"\u03ba\u2082. Higher"))


def test_true_bfloat16_ends_with_a_flow_and_scores(cli):
    cli("fit", *TINY, "--trainer.precision=bf16-true", "--model.flow_steps=2")
    assert math.isfinite(scores(FIRST)["f_latent"])
