"""Nothing that a user asked for is dropped without a word."""

import shutil
import signal
from pathlib import Path

import pytest
from helpers import TINY, scores, write_images
from lightning.pytorch import Callback, Trainer
from PIL import Image

from fairswae import FairSWAE
from fairswae.autoencoder.networks import FourierDecoder, SmallEncoder
from fairswae.config.given import Given
from fairswae.data import Digits
from fairswae.training import fit

FOLDER = ["--data=ImageFolder", "--data.root=pictures", "--data.batch_size=6"]


class Diary(Callback):
    def __init__(self):
        self.batches, self.validations = [], []

    def on_train_batch_start(self, trainer, model, batch, index):
        self.batches.append((trainer.global_step, int(batch.inputs.sum())))

    def on_validation_start(self, trainer, model):
        self.validations.append(trainer.global_step)


class Preempt(Callback):
    def on_train_batch_end(self, trainer, *_):
        if trainer.global_step == 2:
            signal.raise_signal(signal.SIGTERM)


def diary_of(**options):
    model = FairSWAE(SmallEncoder([], 8, 1), FourierDecoder(8, 1), score_samples=20)
    trainer = Trainer(logger=False, enable_checkpointing=False, num_sanity_val_steps=0, callbacks=[Diary()], **options)
    trainer.fit(model, Digits(batch_size=500))  # seven batches
    return trainer.callbacks[1]


def test_every_step_has_all_of_its_accumulated_batches():
    diary = diary_of(max_steps=5, accumulate_grad_batches=2, val_check_interval=10, check_val_every_n_epoch=None)
    assert [step for step, _ in diary.batches] == [0, 0, 1, 1, 2, 2, 3, 3, 4, 4]
    assert diary.validations == [5]
    with pytest.warns(UserWarning, match="its last step is short"):
        diary_of(max_steps=1, accumulate_grad_batches=2, limit_train_batches=3)


def test_overfit_batches_repeats_its_images():
    sums = [total for _, total in diary_of(max_steps=6, overfit_batches=2).batches]
    assert sums == sums[:2] * 3
    assert sums[0] != sums[1]


@pytest.mark.parametrize(
    ("later", "flags", "dropped"),
    [
        ({"callbacks": [{"class_path": "b.B"}]}, [], ["A"]),
        ({"callbacks": {"class_path": "b.B"}}, [], ["A"]),
        ({}, ["--trainer.callbacks=b.B"], ["A"]),
        ({"callbacks": ["A", "B"]}, [], []),
        ({"callbacks+": ["B"]}, [], []),
        ({}, ["--trainer.callbacks+=B"], []),
        ({}, ["--trainer.callbacks+", "B"], []),
        ({"callbacks": []}, [], []),
    ],
)
def test_a_replaced_callback_is_found(later, flags, dropped):
    configs = [{"trainer": {"callbacks": [{"class_path": "a.A"}]}}, {"trainer": later}]
    assert Given(configs, flags).dropped_callbacks() == dropped


def test_a_replaced_callback_is_named_and_the_advice_keeps_it(cli):
    for key, kept in [("callbacks", False), ("callbacks+", True)]:
        Path("rates.yaml").write_text(f"trainer:\n  {key}:\n    - class_path: LearningRateMonitor")
        done = cli("fit", "--config=image_folder", "--config=rates.yaml", "--print_config")
        assert ("EMAWeightAveraging" in done.out, "EMAWeightAveraging is dropped" in done.err) == (kept, not kept)


def test_a_resumed_run_knows_of_one_changed_image_of_a_move_and_of_a_left_draft(cli, monkeypatch):
    paths, run = write_images("pictures"), Path("checkpoints/quickstart/version_0")
    with monkeypatch.context() as patch:
        patch.setattr(FairSWAE, "configure_callbacks", lambda _: [Preempt()])
        cli("fit", *TINY, *FOLDER, "--data.val_fraction=0", fails="")
    shutil.copytree("pictures", "elsewhere")
    for path in paths[5:9]:  # at least one of them is trained on
        Image.open(path).rotate(90).save(path)
    assert "the data has changed" in cli("fit", f"--ckpt_path={run}").out
    assert not (run / "metrics.json").exists()
    shutil.rmtree("pictures")
    cli("fit", f"--ckpt_path={run}", fails="If the project has moved, pass --data.root=")
    cli("evaluate", run, "--output=report", "--features=pixels", fails="If the project has moved, pass --data.root=")
    (run / ".draft-0123.ckpt").touch()
    assert "the data has changed" not in cli("fit", f"--ckpt_path={run}", "--data.root=elsewhere").out
    assert scores(run)["finished"]
    assert not list(run.glob(".draft*"))


def test_classes_are_renamed_once_for_logs_scores_and_reports(cli):
    write_images("pictures")
    assert "zero (" in cli("fit", *TINY, *FOLDER, "--data.rename={0: zero, 2: Two}").out
    run = "checkpoints/quickstart/version_0"
    assert scores(run)["classes"] == ["zero", "1", "Two"]
    for real in ([], ["--real=pictures"]):
        cli("evaluate", run, "--output=report", "--features=pixels", *real)
        assert scores("report")[0]["image_classes"] == scores("report")[0]["classes"] == ["zero", "1", "Two"]
    cli("fit", *TINY, *FOLDER, "--data.rename={0: 1}", fails="a name of its own")


def test_objects_leave_a_run_folder_whose_config_repeats_the_run(cli):
    model = FairSWAE(SmallEncoder([], 8, 1), FourierDecoder(8, 1), score_samples=20)
    outcome = fit(model, Digits(), name="mine", seed=3, max_steps=5)
    cli("fit", f"--config={Path(outcome, 'config.yaml')}")
    assert outcome.scores == scores(outcome) == scores("checkpoints/mine/version_1")
    assert f"<td>{outcome.scores['rl']:.4g}</td>" in outcome._repr_html_()
