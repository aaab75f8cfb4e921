import csv
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import TINY, write_images
from PIL import Image
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch.testing import assert_close

from fairswae import FairSWAE, InputError, load
from fairswae.autoencoder import ClassMixture, write_translations
from fairswae.autoencoder.networks import FourierDecoder, SmallEncoder

NAMES = ["Cat", "dog", "=1+1"]


@pytest.fixture
def model():
    networks = SmallEncoder([], 8, 1), FourierDecoder(8, 1, conditional=True)
    return FairSWAE(*networks, image_shape=(1, 28, 28), class_names=NAMES)


def grey(path):
    return torch.from_numpy(np.array(Image.open(path).convert("L")))


@pytest.mark.parametrize(
    ("labels", "meant"),
    [
        ("dog", [1, 1]),
        (" CAT", [0, 0]),
        (2, [2, 2]),
        (np.int64(2), [2, 2]),
        (torch.tensor(1), [1, 1]),
        (["=1+1", 0], [2, 0]),
        (np.array(["dog", "cat"]), [1, 0]),
        ([torch.tensor(2), torch.tensor(1)], [2, 1]),
    ],
)
def test_labels_are_names_or_indices_for_all_rows_or_for_each(model, labels, meant):
    images, meant = torch.rand(2, 1, 28, 28), torch.tensor(meant)
    assert_close(model.translate(images, labels), model.decoder(model.encoder(images), meant).sigmoid())
    assert torch.equal(model.draw(2, labels)[1], meant)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ("cow", "no class 'cow'"),
        ("1", "no class '1'"),
        (3, "0 to 2"),
        (0.5, "0 to 2"),
        ([0] * 3, "shape"),
        ({}, "names"),
    ],
)
def test_labels_that_mean_no_class_are_refused(model, labels, message):
    with pytest.raises(InputError, match=message):
        model.translate(torch.rand(2, 1, 28, 28), labels)


def test_a_translation_has_no_noise():
    networks = SmallEncoder([], 8, 1), FourierDecoder(8, 1, conditional=True)
    model, images = (
        FairSWAE(*networks, code_noise=0.6, image_shape=(1, 4, 4), class_names=NAMES),
        torch.rand(2, 1, 4, 4),
    )
    assert_close(model.translate(images, 1), model.decode(0.8 * model.encoder(images), 1))


def test_a_sampler_takes_a_name_too():
    model = FairSWAE(sampler=ClassMixture(), image_shape=(1, 4, 4), class_names=NAMES)
    model.sampler.fit([torch.randn(50, 2) + 100 * label for label in range(3)])
    assert model.draw(9, "dog")[0].sub(100).abs().max() < 10


def test_pillow_images_are_fitted_as_files_are(model):
    Image.fromarray(np.random.default_rng(0).integers(0, 255, (40, 60, 3), np.uint8)).save("wide.png")
    write_translations(model, "wide.png", "out", to="dog")
    made = model.translate([Image.open("wide.png")], "dog")
    assert_close(made[0, 0], grey("out/000000.png") / 255, rtol=0, atol=0.003)


def test_the_grid_has_a_row_for_each_image_and_a_column_for_each_class_as_the_folder_has_files(model):
    paths = write_images("images")[:30:6]
    assert write_translations(model, paths, "grid.png") == write_translations(model, paths, "all") == 5
    with Path("all/labels.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [(row["source"], row["label"]) for row in rows] == [
        (path.as_posix(), name) for path in paths for name in ("Cat", "dog", "'=1+1")
    ]
    grid = grey("grid.png")
    zoom = grid.shape[1] // (4 * 29 + 1)
    tiles = grid[-5 * 29 * zoom :: zoom, zoom::zoom].reshape(5, 29, 4, 29)[:, :28, :, :28].permute(0, 2, 1, 3)
    assert torch.equal(tiles[:, 0], torch.stack(list(map(grey, paths))))
    assert torch.equal(tiles[:, 1:].flatten(0, 1), torch.stack([grey(f"all/{row['path']}") for row in rows]))
    assert_close(tiles[:, 2:3] / 255, model.translate(tiles[:, :1], "dog"), rtol=0, atol=0.003)


@pytest.mark.parametrize(("names", "to", "meant"), [(NAMES, "1", "dog"), (["5", "1", "0"], "0", "0")])
def test_a_number_after_to_is_an_index_unless_classes_are_named_by_numbers(model, names, to, meant):
    model.class_names = names
    write_translations(model, write_images("images")[0], "out", to=to)
    assert Path("out/labels.csv").read_text().split()[-1].endswith(f",{meant}")


@pytest.mark.whole_pictures
def test_the_command_and_the_pictures_of_a_run(cli):
    cli("fit", *TINY, "--model.decoder.conditional=true")
    run, source = Path("checkpoints/quickstart/version_0"), write_images("images")[0]
    assert "translations" in EventAccumulator(str(run)).Reload().Tags()["images"]
    for name in ("latent", "reconstructions", "translations", "samples", "latent_grid"):
        assert Image.open(run / f"{name}.png").width > 290
    assert "20 images, as class 7" in cli("translate", run, "images/0", "--output=sevens", "--to=7").out
    assert_close(grey("sevens/000000.png") / 255, load(run).translate(Image.open(source), 7)[0, 0], rtol=0, atol=0.003)
    cli("translate", run, "images", "--output=a.png", "--to=10", fails="there is no class '10'")
    cli("translate", run, "images", "--output", source, fails="Name another --output")
    assert not Path("a.png").exists()


def test_a_model_that_is_not_told_the_class_names_a_config_that_is(cli, run):
    write_images("images")
    cli("translate", run, "images", "--output=a.png", fails="--config quickstart_conditional")
    with pytest.raises(InputError, match="not class-conditional"):
        load(run).translate(torch.rand(1, 1, 28, 28), 3)
