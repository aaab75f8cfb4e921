"""Work that is shared: with earlier evaluations, among processes, and with training."""

import csv
import json
import sys
from pathlib import Path

import pytest
import torch
from helpers import TINY, scores, weights
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch import nn
from torch.testing import assert_close

import fairswae
from fairswae.data import Digits
from fairswae.evaluation import FrechetScores, evaluate
from fairswae.metrics import ClassFrechetDistance, ModuleFeatures

OWN_EXTRACTOR = """\
from torch import nn
from fairswae.metrics import ModuleFeatures

class Pooled(ModuleFeatures):
    def __init__(self):
        super().__init__(nn.AvgPool2d(7))
"""


def forbid(monkeypatch, *targets):
    for target in targets:
        monkeypatch.setattr(target, lambda *_, name=target, **__: pytest.fail(f"{name} was called"))


def test_a_second_evaluation_extracts_no_real_features(run, variant, monkeypatch):
    counts, extract = [], ModuleFeatures.extract
    monkeypatch.setattr(ModuleFeatures, "extract", lambda self, x: counts.append(len(x)) or extract(self, x))

    def extracted(checkpoint, size=7):
        counts.clear()
        assert evaluate(checkpoint, "out", features=nn.AvgPool2d(size), samples=100).failures == {}
        return sum(counts)

    assert [extracted(run), extracted(variant("other", 1)), extracted(run), extracted(run, 4)] == [300, 100, 0, 300]


def test_a_rerun_repeats_nothing_and_a_damaged_cache_is_rebuilt(run, monkeypatch):
    first = evaluate(run, "out", features="pixels", samples=100).results
    with monkeypatch.context() as patch:
        forbid(patch, "fairswae.evaluation.real.spaces.PixelSpace.embed", "fairswae.FairSWAE.record_batch")
        assert evaluate(run, "out", features="pixels", samples=100).results == first
    entries = list(Path(".cache").rglob("*.npz"))
    assert len(entries) == 11
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:200])
    assert evaluate(run, "out", features="pixels", samples=100).results == first
    other = evaluate(run, "out", features="pixels", samples=100, seed=1).results
    assert all(other[0][score] != first[0][score] for score in ("w_images", "w_latent"))


def test_a_runs_own_latent_scores_are_reused_only_if_they_are_of_this_model(run, monkeypatch):
    own = scores(run)
    with monkeypatch.context() as patch:
        forbid(patch, "fairswae.autoencoder.record.SplitRecord.exact_scores")
        (reused,) = evaluate(run, "out", features="pixels", samples=20).results
    assert {name: reused[name] for name in own} == own
    monkeypatch.setenv("FAIRSWAE_CACHE", "other")
    (run / "metrics.json").write_text(json.dumps(own | {"w2_latent": 9.0, "weights_digest": "other"}))
    (computed,) = evaluate(run, "out", features="pixels", samples=20).results
    assert computed["w2_latent"] == pytest.approx(own["w2_latent"])


def test_one_and_two_processes_give_the_same_scores(run, monkeypatch):
    network, results = nn.Conv2d(3, 2, 7, 7), []
    for devices in (1, 2):
        monkeypatch.setenv("FAIRSWAE_CACHE", f"cache{devices}")
        results.append(evaluate(run, "out", features=network, samples=130, devices=devices).results)
        forbid(monkeypatch, "fairswae.metrics.ModuleFeatures.extract")  # from here on, only other processes can
    assert results[0] == results[1] != []


def fill(metric, share):
    generator = torch.Generator().manual_seed(0)
    real, generated = torch.rand(2, 50, 3, 2, 2, generator=generator)
    metric.update(real[share], real=True, labels=(torch.arange(50) < 20).long()[share])
    metric.update(generated[share], real=False)
    return metric


def rank_of_three(rank, folder):
    torch.distributed.init_process_group("gloo", (folder / "store").as_uri(), rank=rank, world_size=3)
    share = [slice(0, 10), slice(10, 50), slice(0)][rank]
    torch.save(fill(ClassFrechetDistance(2, nn.Flatten()), share).compute(), folder / f"{rank}.pt")


@pytest.mark.skipif(sys.platform != "linux", reason="forks, to spare three imports of torch")
def test_ranks_that_see_none_of_a_class_or_nothing_get_the_one_process_result(tmp_path):
    torch.multiprocessing.start_processes(rank_of_three, (tmp_path,), 3, start_method="fork")
    expected = fill(ClassFrechetDistance(2, nn.Flatten()), slice(None)).compute()
    for rank in range(3):
        assert_close(torch.load(f"{rank}.pt"), expected)


def test_the_callback_logs_curves_and_changes_neither_the_weights_nor_their_keys(cli, run, monkeypatch):
    Path("pooled_features.py").write_text(OWN_EXTRACTOR)
    monkeypatch.syspath_prepend(Path.cwd())
    callback = ["--trainer.callbacks+=fairswae.evaluation.FrechetScores", "--trainer.callbacks.samples=100"]
    callback += ["--trainer.callbacks.every_n_steps=30", "--trainer.callbacks.extractor=pooled_features.Pooled"]
    cli("fit", *TINY, "--trainer.max_steps=60", *callback)
    folder = Path("checkpoints/quickstart/version_0")
    assert_close(weights(folder / "last.ckpt"), weights(run / "last.ckpt"), rtol=0, atol=0)
    events = EventAccumulator(str(folder)).Reload()
    assert [event.step for event in events.Scalars("val_FD/F")] == [30, 60]
    classes = [events.Scalars(f"val_FD/class/{digit}")[1].value for digit in range(10)]
    assert events.Scalars("val_FD/W")[1].value == pytest.approx(sum(classes) / 10)


def test_stock_callbacks_can_monitor_the_callbacks_scores(run):
    stopping = EarlyStopping("val_FD/W", min_delta=1e9, patience=2)  # nothing counts as progress
    saving = ModelCheckpoint("saved", monitor="val_FD/class/3", every_n_train_steps=4)
    scoring = FrechetScores(ModuleFeatures(nn.AvgPool2d(7)), samples=40, every_n_steps=4)
    model, logger = fairswae.load(run).requires_grad_().train(), CSVLogger("logs")
    options = {"max_steps": 20, "val_check_interval": 3, "limit_val_batches": 1, "enable_progress_bar": False}
    trainer = Trainer(callbacks=[stopping, saving, scoring], logger=logger, **options)
    trainer.fit(model, Digits(batch_size=100))
    assert trainer.global_step == 9
    with Path(logger.log_dir, "metrics.csv").open() as file:
        curve = {int(row["step"]): float(row["val_FD/class/3"]) for row in csv.DictReader(file) if row["val_FD/W"]}
    assert list(curve) == [3, 4, 6, 8, 9]
    assert float(saving.best_model_score) == pytest.approx(min(curve[4], curve[8]))
