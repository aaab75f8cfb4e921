"""Models whose latent code is a map."""

import os
from pathlib import Path

import numpy as np
import onnxruntime
import photo_parts
import pytest
import torch
from helpers import scores
from lightning.pytorch import Trainer
from PIL import ExifTags, Image
from ranks import on_two_ranks
from torch.nn import functional
from torch.testing import assert_close
from torchvision.transforms import v2
from torchvision.transforms.v2.functional import pil_to_tensor, to_pil_image

from fairswae import FairSWAE, InputError, load
from fairswae.autoencoder import ClassMixture, Critic, KeepLayout, export_onnx, export_torch, write_translations
from fairswae.autoencoder.any_size import at_own_size, working_size
from fairswae.autoencoder.codes.places import one_place
from fairswae.autoencoder.networks import MapDecoder, MapEncoder
from fairswae.data import ImageData
from fairswae.data.loader import as_batch
from fairswae.data.sets import TensorImages
from fairswae.sliced import Gaussian, SpreadDirections

RUN = Path("checkpoints/translate_photos/version_0")


def tiny(side=24, **options):
    torch.manual_seed(0)
    networks = MapEncoder(2), MapDecoder(2, blocks=1)
    shapes = {"image_shape": (3, side, side), "class_names": "abc"}
    return FairSWAE(*networks, Gaussian(4), SpreadDirections(8), **shapes, **options)


def read(path):
    return pil_to_tensor(Image.open(path)) / 255


class Noise(ImageData):
    def read(self):
        images = torch.rand(45, 3, 24, 24, generator=torch.Generator().manual_seed(0))
        return list("abc"), {"train": TensorImages(images, torch.arange(45) % 3)}


def trained(devices):
    critic = Critic(draws=3, width=4, augment=1, translations=1)
    model = tiny(critic=critic, terms=[KeepLayout()], decoded_rows=5, optimizer=lambda own: torch.optim.SGD(own, 0.01))
    options = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False, "precision": 64}
    trainer = Trainer(accelerator="cpu", devices=devices, max_steps=4, **options)
    trainer.fit(model, Noise(batch_size=9, transforms=[v2.RandomCrop(16)]))
    return model.state_dict()


def save_trained(path):
    weights = trained(int(os.environ["WORLD_SIZE"]))
    if os.environ["RANK"] == "0":
        torch.save(weights, path)


def test_two_processes_end_with_the_weights_of_one():
    on_two_ranks(save_trained, "two.pt")
    assert_close(torch.load("two.pt", weights_only=True), dict(trained(1)), rtol=0, atol=1e-8)


def test_a_crop_has_the_codes_of_its_part_of_the_image():
    model, images = tiny(), torch.rand(2, 3, 61, 100)
    codes = model.encode(images)
    assert codes.shape == (2, 4, 8, 13)
    assert_close(model.encode(images[..., 16:80])[..., 2:-2], codes[..., 4:8])
    assert model.decode(codes, "b").shape == (2, 3, 64, 104)


def test_each_place_is_a_point_of_its_images_class():
    seen = []

    class Look(torch.nn.Module):
        def forward(self, step):
            seen.append((step.codes, step.labels))
            return step.codes.sum()

    model, images, labels = tiny(terms=[Look()]), torch.rand(3, 3, 16, 24), torch.tensor([2, 0, 1])
    model.loss_parts(as_batch((images, labels)))
    ((points, point_labels),) = seen
    for label, code in zip(labels, model.encode(images), strict=True):
        assert_close(points[point_labels == label], code.flatten(1).T)


def test_one_place_is_any_place_equally_often():
    torch.manual_seed(0)
    codes = torch.arange(12.0).view(1, 2, 2, 3).expand(6000, -1, -1, -1)
    first, second = one_place(codes).T
    assert torch.equal(second, first + 6)
    assert (first.long().bincount() - 1000).abs().max() < 120


def test_keep_layout_charges_for_colours_and_not_for_fine_detail():
    model = tiny(32, critic=Critic(draws=2, width=4, translations=1), terms=[KeepLayout()])
    model.build_training_layers()
    batch = as_batch((torch.full((3, 3, 32, 32), 0.5), torch.arange(3)))

    def cost(image):
        model.float_outputs = lambda codes, labels: image.logit().expand(len(codes), 3, 32, 32)
        return float(model.loss_parts(batch)["keep_layout"])

    assert cost(torch.tensor(0.7)) == pytest.approx(0.2**2, rel=1e-4)
    assert cost(torch.tensor([0.1, 0.9]).repeat(16)) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    "options", [{"sampler": ClassMixture()}, {"flow_steps": 3}, {"code_noise": 0.3}, {"swirl": 1.0}]
)
def test_parts_for_vectors_are_refused(options):
    with pytest.raises(InputError, match="needs latent codes that are vectors"):
        tiny(**options)


def test_sizes_that_are_not_whole_places_are_refused_for_training():
    with pytest.raises(InputError, match="image_size that is a multiple of 8"):
        tiny(20)
    trainer = Trainer(accelerator="cpu", max_steps=1, logger=False, enable_checkpointing=False)
    with pytest.raises(InputError, match="multiples of 8"):
        trainer.fit(tiny(), Noise(batch_size=9, transforms=[v2.RandomCrop(12)]))


@pytest.mark.parametrize(
    ("size", "working"),
    [((128, 128), (128, 128)), ((6000, 4000), (192, 128)), ((32, 48), (128, 192)), ((10, 32_000), (24, 2048))],
)
def test_the_working_size_keeps_the_proportions_of_all_but_a_thin_strip(size, working):
    assert working_size(*size, 128) == working


def test_at_the_training_size_a_translation_is_the_networks_own():
    model, images = tiny(), torch.rand(2, 3, 24, 37)
    assert_close(model.translate(images, "b"), model.decode(model.encode(images), "b")[..., :37])


def test_fine_detail_passes_through_and_follows_the_change_in_contrast():
    torch.manual_seed(0)
    scene = functional.interpolate(torch.rand(1, 3, 24, 24).round(), scale_factor=8)
    photo = 0.1 + 0.7 * scene + 0.1 * torch.rand(1, 3, 192, 192)
    assert_close(at_own_size(lambda images: images, photo, 24), photo)
    assert_close(at_own_size(lambda images: 0.5 * images + 0.2, photo, 24), 0.5 * photo + 0.2, rtol=0, atol=0.02)


def test_strength_goes_from_the_image_to_its_translation():
    model, images = tiny(), torch.rand(2, 3, 50, 31)
    whole = model.translate(images, 1)
    assert torch.equal(model.translate(images, 1, strength=0), images)
    assert_close(model.translate(images, 1, strength=0.25), 0.75 * images + 0.25 * whole)
    for strength in (-0.1, 50, float("nan")):
        with pytest.raises(InputError, match="from 0 to 1"):
            model.translate(images, 1, strength)


def test_files_come_back_upright_at_their_own_size():
    model, upright = tiny(), to_pil_image(torch.rand(3, 70, 45))
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = 6
    upright.rotate(90, expand=True).save("turned.png", exif=exif)
    Image.new("L", (1, 1)).save("dot.png")
    expected = model.translate(upright, "c")[0]

    write_translations(model, ["dot.png", "turned.png"], "all")
    assert [Image.open(path).size for path in sorted(Path("all").glob("*.png"))] == [(1, 1)] * 3 + [(45, 70)] * 3
    assert_close(read("all/000005.png"), expected, rtol=0, atol=0.003)
    write_translations(model, "turned.png", "one.png", to="c")
    assert torch.equal(read("one.png"), read("all/000005.png"))
    with pytest.raises(InputError, match="separate calls"):
        model.translate([upright, Image.open("dot.png")], "c")


def test_a_grid_shows_whole_photographs():
    Image.new("RGB", (90, 30), "red").save("wide.png")
    write_translations(tiny(), "wide.png", "grid.png")
    grid = read("grid.png")
    zoom = grid.shape[2] // (4 * 25 + 1)
    source = grid[:, -25 * zoom : -zoom : zoom, zoom : 25 * zoom : zoom]
    assert source[1].mean(1).tolist() == [1] * 8 + [0] * 8 + [1] * 8


SIZES = [(1, 24, 24), (2, 33, 90), (1, 200, 130), (2, 5, 7), (1, 3, 900)]


def test_the_torch_export_takes_any_size():
    model = tiny()
    translator = torch.export.load(export_torch(model, "out")[0]).module()
    for count, height, width in SIZES:
        images, labels = torch.rand(count, 3, height, width), torch.arange(count)
        assert_close(translator(images, labels), model.translate(images, labels), rtol=0, atol=1e-4)


def test_the_onnx_files_take_any_size_and_leave_no_generator():
    model = tiny()
    Path("out").mkdir()
    Path("out/generator.onnx").touch()
    export_onnx(model, "out")
    assert not Path("out/generator.onnx").exists()
    sessions = {path.stem: onnxruntime.InferenceSession(path) for path in Path("out").glob("*.onnx")}

    def run(name, **inputs):
        return torch.from_numpy(sessions[name].run(None, {key: value.numpy() for key, value in inputs.items()})[0])

    for count, height, width in SIZES:
        images, labels = torch.rand(count, 3, height, width), torch.arange(count)
        codes = model.encode(images)
        assert_close(run("encoder", images=images), codes, rtol=0, atol=1e-4)
        assert_close(run("decoder", codes=codes, labels=labels), model.decode(codes, labels), rtol=0, atol=1e-4)
        assert_close(
            run("translator", images=images, labels=labels), model.translate(images, labels), rtol=0, atol=1e-4
        )
    for label in (-1, 3):
        with pytest.raises(Exception, match="out of data bounds"):
            run("decoder", codes=codes, labels=torch.tensor([label]))


def test_the_recipe_learns_to_change_the_texture_and_to_keep_the_scene(cli):
    """One class has upright stripes and the other level ones, and each image has its own colour."""
    colours = 0.3 + 0.4 * torch.rand(60, 3, 1, 1, generator=torch.Generator().manual_seed(0))
    stripes = 0.2 * torch.tensor([-1.0, 1.0]).repeat_interleave(4).repeat(16, 2)
    images = torch.cat([colours[:30] + stripes, colours[30:] + stripes.T])
    for number, image in enumerate(images):
        folder = Path("images", "upright" if number < 30 else "level")
        folder.mkdir(parents=True, exist_ok=True)
        to_pil_image(image).save(folder / f"{number}.png")
    photo_parts.write_network("network")
    cli(
        *("fit", "--config=translate_photos", "--data.root=images", "--data.image_size=16", "--data.transforms=[]"),
        *("--model.reconstruction.network=network", "--model.reconstruction.size=16", "--data.num_workers=0"),
        *("--model.encoder.width=4", "--model.decoder.width=4", "--model.decoder.blocks=0", "--model.prior.dim=3"),
        *("--model.critic.width=8", "--model.critic.draws=4", "--model.critic.augment=0", "--model.score_samples=20"),
        *("--trainer.max_steps=150", "--trainer.val_check_interval=150", "--trainer.callbacks=[]"),
    )
    translations = load(RUN).translate(images[:30], "level")
    assert (translations.diff(dim=2).abs().mean() / translations.diff(dim=3).abs().mean()) > 2
    assert np.corrcoef(translations.mean((2, 3)).flatten(), colours[:30].flatten())[0, 1] > 0.9

    assert scores(RUN)["codes_are_maps"]
    assert {path.stem for path in RUN.glob("*.png")} >= {"latent", "reconstructions", "translations"}
    cli("translate", RUN, "images/upright/0.png", "--output=same.png", "--to=level", "--strength=0")
    assert torch.equal(read("same.png"), read("images/upright/0.png"))
    cli("reconstruct", RUN, "images/level", "--output=pairs.png")
    for command in (["encode", RUN, "images/level"], ["predict", "--ckpt_path", RUN]):
        cli(*command, "--output=codes.npy")
        cli(*command, "--output=codes.csv")
        codes = np.load("codes.npy")
        assert codes.shape[1:] == (3, 2, 2)
        flat = np.loadtxt("codes.csv", delimiter=",", skiprows=1, usecols=range(1, 13))
        np.testing.assert_allclose(flat, codes.reshape(-1, 12), atol=1e-6)
    cli("sample", RUN, "--output=new.png", fails="--config natural_images")
    cli("evaluate", RUN, "--output=report", "--features=pixels", fails="--config natural_images")
