"""Every shipped autoencoder config and study, through the real command line."""

import math
from pathlib import Path

import pytest
import torch
import yaml
from helpers import scores, write_images
from photo_parts import write_network

from fairswae import load
from fairswae.config.packaged import GPU_PRESET, SIZED_FOR_A_CPU, STUDIES, lacks_gpu_preset, packaged_names, read_config
from fairswae.config.specs import flatten
from fairswae.studies.plan import read_study

AUTOENCODERS = [name for name in packaged_names() if read_config(name)["model"].get("class_path") == "FairSWAE"]
AUTOENCODERS.remove("table")  # it takes no images, and has tests of its own


@pytest.mark.parametrize("name", AUTOENCODERS)
def test_a_config_trains_and_its_checkpoint_loads(cli, name):
    config = read_config(name)
    printed = yaml.safe_load(cli("fit", "--config", name, "--data.num_workers=0", "--print_config").out)
    assert printed["data"]["class_path"].endswith(config["data"]["class_path"])
    write_images("images")
    data = ["--data=ImageFolder", "--data.root=images", "--data.batch_size=6"]
    if "Perceptual" in str(config["model"]):
        write_network("network")
        data += ["--model.reconstruction.network=network"]
    cli("fit", "--config", name, *data, "--trainer.max_steps=2", "--model.score_samples=20")
    run = Path("checkpoints", config["name"], "version_0")
    assert math.isfinite(scores(run)["f_latent"])
    model = load(run)
    images = model.translate(torch.rand(2, 1, 28, 28), 0) if name == "translate_photos" else model.sample(2)
    assert images.shape == (2, 1, 28, 28)


@pytest.mark.parametrize("name", SIZED_FOR_A_CPU)
def test_the_gpu_preset_scales_each_recipe_for_photographs_and_keeps_the_rest(cli, name):
    alone, scaled = (
        flatten(yaml.safe_load(cli("fit", "-c", name, *more, "--data.root=.", "--print_config").out))
        for more in ([], ["-c", GPU_PRESET])
    )
    assert scaled == alone | flatten(read_config(GPU_PRESET))
    assert lacks_gpu_preset([name])
    assert not lacks_gpu_preset([name, GPU_PRESET])


def test_the_gpu_preset_trains(cli):
    write_images("images")
    write_network("network")
    data = [
        "--data.root=images",
        "--data.image_size=8",
        "--data.batch_size=6",
        "--model.reconstruction.network=network",
    ]
    short = ["--trainer.max_steps=2", "--model.score_samples=20", "--model.reconstruction.size=16"]
    assert "sized for a CPU" not in cli("fit", "-c", "natural_images", "-c", GPU_PRESET, *data, *short).out
    assert load("checkpoints/natural_images/version_0").encode(torch.rand(2, 1, 8, 8)).shape == (2, 128)


@pytest.mark.parametrize("name", packaged_names(STUDIES))
def test_each_row_of_a_study_is_a_different_valid_run(cli, name):
    study = read_study(name)
    runs = {cli("fit", "-c", study.config, *study.common, *row, "--print_config").out for row in study.rows.values()}
    assert len(runs) == len(study.rows) > 1


@pytest.mark.parametrize(
    ("flags", "classes", "rows"),
    [
        (["--data.classes_per_batch=20"], 20, 80),
        (["--data.classes_per_batch=50"], 50, 100),
        (["--data.classes_per_batch=50", "--data.batch_size=60"], 50, 60),
        (["--model.objective=SWB", f"--model.objective.weights={[1] * 3}"], 10, 80),
        (["--model.objective=SWB", f"--model.objective.weights={[1] * 45}"], 45, 90),
    ],
)
def test_a_configs_batches_widen_for_a_flag_that_needs_more_classes(cli, flags, classes, rows):
    printed = yaml.safe_load(cli("fit", "--config=image_folder", "--data.root=.", *flags, "--print_config").out)
    data = printed["data"]["init_args"]
    assert (data["classes_per_batch"], data["batch_size"]) == (classes, rows)
