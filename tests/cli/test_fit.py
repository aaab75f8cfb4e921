import codecs
from pathlib import Path

import pytest
import torch
import yaml
from helpers import ROOT, TINY, python, scores, weights
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch.testing import assert_close

from fairswae import load

FIRST, SECOND, THIRD = (Path(f"checkpoints/quickstart/version_{n}") for n in range(3))
PICTURES = {"latent", "latent_grid", "reconstructions", "samples"}
PICTURES |= {"classes/distance_to_prior", "classes/reconstruction"}


def test_a_normal_run_prints_its_results_and_nothing_else():
    result = python("-m", "train", "fit", *TINY, "--trainer.max_steps=60")
    assert result.returncode == 0
    assert [line for line in result.stderr.splitlines() if line and not line.startswith("Training")] == []
    assert f"{scores(FIRST)['f_latent']:.4g}" in result.stdout
    assert "tensorboard --logdir checkpoints/quickstart" in result.stdout
    files = {path.name for path in FIRST.iterdir() if not path.name.startswith("events.")}
    pictures = {f"{name.replace('/', '_')}.png" for name in PICTURES}
    assert files == {"config.yaml", "last.ckpt", "best.ckpt", "metrics.json", *pictures}


def test_tensorboard_has_losses_distances_pictures_and_hyperparameters(run):
    events = EventAccumulator(str(run)).Reload()
    wanted = {f"loss/{part}" for part in ("total", "reconstruction", "sw", "fair")}
    wanted |= {"val/f_sliced", "val/w_sliced", "val/rl", "val_sliced_distance/7", "final/f_latent"}
    assert wanted <= set(events.Tags()["scalars"])
    assert set(events.Tags()["images"]) == PICTURES
    assert b"kappa2" in events.PluginTagToContent("hparams")["_hparams_/session_start_info"]
    assert [event.value for event in events.Scalars("schedule/kappa2")] == pytest.approx([0, 0.6])


def test_the_same_seed_gives_the_same_weights(cli):
    for seed in (1, 1, 2):
        cli("fit", *TINY, f"--seed_everything={seed}")
    first, second, third = (weights(folder / "last.ckpt") for folder in (FIRST, SECOND, THIRD))
    assert_close(first, second, rtol=0, atol=0)
    assert not any(torch.equal(first[name], third[name]) for name in first)


def test_a_model_no_better_than_the_mean_image_gets_a_warning(cli):
    result = cli("fit", *TINY, "--model.optimizer.lr=0", "--trainer.val_check_interval=2")
    assert "no better than the mean image" in result.err
    assert scores(FIRST)["collapsed"]
    assert not (FIRST / "best.ckpt").exists()


def test_the_plain_swae_and_the_validation_split(cli):
    cli("fit", *TINY, "--model.objective=null", "--split=val")
    assert load(FIRST).objective is None
    assert (scores(FIRST)["split"], scores(FIRST)["images"]) == ("val", 400)


def test_a_null_objective_stays_null_in_every_copy_of_the_settings(cli):
    cli("fit", *TINY, "--model.objective=null")
    cli("fit", "--config", FIRST / "config.yaml")
    cli("fit", "--ckpt_path", FIRST, "--trainer.max_steps=6")
    assert scores(FIRST)["objective"] is scores(SECOND)["objective"] is None
    printed = yaml.safe_load(cli("fit", *TINY, "--model.objective=null", "--print_config").out)
    assert printed["model"]["init_args"]["objective"] is None


def test_own_objective_and_prior_plug_in_from_yaml(cli):
    Path("mine.py").write_text(
        "import torch\n"
        "class Power(torch.nn.Module):\n"
        "    def __init__(self, q: float = 2):\n"
        "        super().__init__()\n"
        "        self.exponent = q\n"
        "    def forward(self, costs):\n"
        "        return costs.mean(1).norm(self.exponent)\n"
        "def square(n):\n"
        "    return torch.rand(n, 2) + 5\n"
    )
    Path("own.yaml").write_text(
        "model:\n  objective: {class_path: mine.Power, init_args: {q: 4}}\n"
        "  prior: {class_path: SampledPrior, init_args: {sampler: mine.square}}\n"
    )
    cli("fit", *TINY, "--config=own.yaml")
    model = load(FIRST, allow=["mine"])
    assert model.objective.exponent == 4
    assert model.prior.sample(9).min() >= 5
    cli("validate", "--ckpt_path", FIRST, fails="--allow mine")
    assert "val/f_sliced" in cli("validate", "--ckpt_path", FIRST, "--allow=mine").out


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--model.objective=Fairest", "unknown objective 'Fairest'. Choose from ESMFSWB, MFSWB"),
        ("--model.objective=nowhere.Mine", "nowhere"),
        ("--model.kapa2=1", "kapa2"),
        ("--model.kappa2=much", "kappa2"),
        ("--model.kappa2=-1", "kappa2 must be zero or more"),
        ("--data.batch_size=10", "too small for 10 classes"),
        ("--config=quickstrat", "Did you mean quickstart?"),
        ("--trainer.strategy=ddp_fork", "Use ddp"),
        ("--name=../up", "one folder name"),
        ("--ckpt_path=none.ckpt", "no checkpoint at none.ckpt"),
    ],
)
def test_a_mistake_gets_a_short_message_and_leaves_no_run(cli, flag, message):
    assert len(cli("fit", *TINY, flag, fails=message).err) < 400
    assert not FIRST.exists()


def test_a_nan_loss_stops_the_run(cli):
    cli("fit", *TINY, "--model.optimizer.lr=1e30", fails="training diverged")
    assert not (FIRST / "metrics.json").exists()


@pytest.mark.parametrize("encode", [str.encode, lambda t: codecs.BOM_UTF8 + t.encode(), lambda t: t.encode("utf-16")])
def test_configs_load_as_people_save_them(cli, encode):
    text = (ROOT / "configs/quickstart.yaml").read_text().replace("kappa2: ", "kappa2: 1e-3 # ")
    Path("é config.yaml").write_bytes(encode(text.replace("\n", "\r\n")))
    printed = cli("fit", "--config", "é config.yaml", "--model.kappa1=2e-3", "--print_config").out
    arguments = yaml.safe_load(printed)["model"]["init_args"]
    assert (arguments["kappa1"], arguments["kappa2"]) == (0.002, 0.001)


def test_the_saved_config_repeats_the_run(cli, run):
    cli("fit", "--config", run / "config.yaml", "--trainer.default_root_dir=checkpoints")
    assert_close(weights(FIRST / "last.ckpt"), weights(run / "last.ckpt"), rtol=0, atol=0)


def test_a_run_says_what_it_found_and_epochs_on_the_command_line_win_over_the_configs_steps(cli):
    flags = [flag for flag in TINY if "max_steps" not in flag]
    said = " ".join(cli("fit", *flags, "--data.batch_size=1200", "--trainer.max_epochs=2").out.split())
    assert "3,600 train, 400 val, 1,000 test images of 28×28 pixels, grey" in said
    assert "10 classes, with their training images: 0 (360), 1 (360)" in said
    assert "1 process on the CPU" in said
    assert (scores(FIRST)["step"], scores(FIRST)["finished"]) == (6, True)


@pytest.mark.parametrize(
    ("flag", "wanted"),
    [("--model.help", "kappa2"), ("--model.encoder.help", "width"), ("--data.help=ImageFolder", "group_column")],
)
def test_the_help_on_keys_is_short(cli, flag, wanted):
    printed = cli("fit", "--config=quickstart", flag).out
    assert wanted in printed
    assert len(printed.splitlines()) < 150


@pytest.mark.parametrize(
    ("flag", "meant"),
    [
        ("--model.kapa2=1", "kappa2"),
        ("--data.batchsize=9", "batch_size"),
        ("--max_steps=3", "trainer.max_steps"),
        ("--model.prior=Gausian", "Gaussian"),
        ("--model.prior=fairswae.sliced.Gausian", "fairswae.sliced.Gaussian"),
        ("--trainer.callbacks+=EarlyStoping", "EarlyStopping"),
        ('--trainer.callbacks=[{"class_path": "EarlyStopping", "init_args": {"monitr": "a"}}]', "monitor"),
    ],
)
def test_a_misspelt_key_or_class_gets_a_suggestion(cli, flag, meant):
    assert meant in cli("fit", *TINY, flag, fails="Did you mean").err.partition("Did you mean")[2]


def test_a_setting_of_a_part_that_has_no_class_asks_for_one(cli):
    cli("fit", *TINY, "--model.directions=null", "--model.directions.count=5", fails="one of RandomDirections")


def test_a_key_that_repeats_the_name_of_its_part_is_called_unknown(cli):
    cli("fit", *TINY, "--model.prior.prior=2", fails="there is no key model.prior.prior")


@pytest.mark.parametrize(
    ("extractor", "cause"),
    [("broken.Own", "name 'nn' is not defined"), ("absent.Own", "No module named 'absent'"), ("Own", "import path")],
)
def test_a_class_that_a_callback_cannot_load_is_named_with_the_cause(cli, monkeypatch, extractor, cause):
    Path("broken.py").write_text("class Own(nn.Module): ...")
    monkeypatch.syspath_prepend(Path.cwd())
    callback = "--trainer.callbacks+=fairswae.evaluation.FrechetScores"
    cli("fit", *TINY, callback, f"--trainer.callbacks.extractor={extractor}", fails=cause)


def test_a_run_that_is_shorter_than_its_validation_interval_validates_at_its_end(cli):
    cli("fit", *TINY, "--trainer.max_steps=50", "--trainer.val_check_interval=600")
    best = torch.load("checkpoints/quickstart/version_0/best.ckpt", weights_only=True)
    assert (best["global_step"], best["fairswae"]["trainer"]["val_check_interval"]) == (50, 600)


def test_a_command_in_a_process_of_its_own_goes_on_collecting_garbage():
    code = "import gc; from fairswae.cli.quiet import lasting_imports\nwith lasting_imports(): import json\n"
    assert python("-c", code + "print(gc.isenabled(), gc.get_freeze_count() > 0)").stdout == "True True\n"


@pytest.mark.parametrize(
    ("part", "key", "flags"),
    [
        (
            "sampler",
            "shares",
            ["--model.sampler=ClassMixture", "--model.sampler.shares=[1]", "--model.sampler.shares=null"],
        ),
        ("optimizer", "foreach", ["--model.optimizer.foreach=true", "--model.optimizer.init_args.foreach", "null"]),
    ],
)
def test_an_argument_of_a_part_can_be_set_to_null(cli, part, key, flags):
    model = yaml.safe_load(cli("fit", *TINY, *flags, "--print_config").out)["model"]["init_args"]
    assert model[part]["init_args"][key] is None
    assert model["optimizer"]["init_args"]["lr"] == 0.03
