import shutil
from pathlib import Path

import torch
from helpers import TINY, scores, weights, write_images
from torch.testing import assert_close

from fairswae import load

FIRST, SECOND = (Path(f"checkpoints/quickstart/version_{n}") for n in range(2))
FOLDER = ["--data=ImageFolder", "--data.root=images", "--data.batch_size=12"]


def contents(folder):
    return {path: path.read_bytes() for path in folder.iterdir()}


def test_a_new_run_starts_from_the_weights_on_other_classes_and_leaves_its_source_alone(cli, run):
    write_images("images")
    before = contents(run)
    said = cli("fit", "--init_from", run, *FOLDER, "--trainer.max_steps=2", "--model.optimizer.lr=0").out
    assert "kept: encoder (all" in " ".join(said.split())
    assert_close(weights(FIRST / "last.ckpt"), weights(run / "last.ckpt"), rtol=0, atol=0)
    assert (scores(FIRST)["classes"], scores(FIRST)["step"]) == (["0", "1", "2"], 2)
    assert scores(FIRST)["init_from"] == str(run)
    assert contents(run) == before


def test_a_labels_weights_go_to_the_class_of_the_same_name(cli):
    write_images("images")
    cli("fit", *TINY, *FOLDER, "--model.decoder.conditional=true")
    shutil.move("images/0", "images/new")
    said = cli("fit", "--init_from", FIRST, "--model.optimizer.lr=0").out
    assert "2 of 3 classes" in " ".join(said.split())
    old, new = (weights(folder / "last.ckpt")["decoder.layers.0.weight"] for folder in (FIRST, SECOND))
    assert_close(new[:, :-1], torch.cat([old[:, :-3], old[:, -2:]], 1), rtol=0, atol=0)
    assert not torch.equal(new[:, -1], old[:, -3])


def test_resuming_a_finished_run_on_other_data_is_refused_and_changes_nothing(cli):
    write_images("images")
    cli("fit", *TINY, *FOLDER)
    shutil.copytree("images", "others")
    for path in sorted(Path("others/1").iterdir())[:5]:
        path.unlink()
    before = contents(FIRST)
    cli("fit", "--ckpt_path", FIRST, "--data.root=others", fails="--init_from")
    assert contents(FIRST) == before
    cli("fit", "--ckpt_path", FIRST, "--data.root=others", "--trainer.max_steps=6")
    assert contents(FIRST) == before
    assert scores(SECOND)["step"] == 6


def test_a_few_steps_help_despite_a_slow_average_and_harmful_ones_are_undone(cli, run):
    write_images("images")
    average = '--trainer.callbacks=[{"class_path": "EMAWeightAveraging", "init_args": {"decay": 0.9999}}]'
    flags = ["--init_from", run, *FOLDER, "--data.val_fraction=0.3", "--trainer.max_steps=15", "--split=val", average]
    assert "the weights that it started from" in cli("fit", *flags, "--model.optimizer.maximize=true").err
    assert_close(weights(FIRST / "last.ckpt"), weights(run / "last.ckpt"), rtol=0, atol=0)
    cli("fit", *flags)
    assert scores(SECOND)["rl"] < 0.98 * scores(FIRST)["rl"]
    assert load(SECOND).weights_digest() == scores(SECOND)["weights_digest"]
