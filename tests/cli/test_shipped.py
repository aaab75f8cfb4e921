"""Every shipped autoencoder config and study, through the real command line."""

import math
from pathlib import Path

import pytest
import yaml
from helpers import scores, write_images
from photo_parts import write_network

from fairswae import load
from fairswae.config.packaged import STUDIES, packaged_names, read_config
from fairswae.studies.plan import read_study

AUTOENCODERS = [name for name in packaged_names() if read_config(name)["model"]["class_path"] == "FairSWAE"]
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
    assert load(run).sample(2).shape == (2, 1, 28, 28)


@pytest.mark.parametrize("name", packaged_names(STUDIES))
def test_each_row_of_a_study_is_a_different_valid_run(cli, name):
    study = read_study(name)
    runs = {cli("fit", "-c", study.config, *study.common, *row, "--print_config").out for row in study.rows.values()}
    assert len(runs) == len(study.rows) > 1
