"""The recipe for photographs, with all its parts at once."""

import shutil
import signal
from pathlib import Path

import photo_parts
import pytest
import torch
from helpers import scores, weights, write_images
from ranks import on_two_ranks
from torch.testing import assert_close
from torchvision.transforms.v2.functional import to_pil_image

from fairswae import FairSWAE, load
from fairswae.autoencoder.networks import PhotoDecoder, PhotoEncoder

FIRST, SECOND = (Path(f"checkpoints/natural_images/version_{n}") for n in range(2))
SMALL = [
    *("--config=natural_images", "--data.root=images", "--data.batch_size=12", "--data.num_workers=0"),
    *("--model.reconstruction.network=network", "--model.reconstruction.size=16", "--model.prior.dim=4"),
    *("--model.encoder.width=8", "--model.decoder.width=4", "--model.critic.width=16", "--model.decoded_rows=5"),
    *("--model.score_samples=20", "--trainer.max_steps=9", "--trainer.val_check_interval=4"),
]


@pytest.mark.parametrize("shape", [(1, 5, 3), (3, 32, 32), (3, 96, 96), (3, 128, 100)])
def test_the_networks_take_any_size(shape):
    model = FairSWAE(PhotoEncoder(4), PhotoDecoder(2), image_shape=shape, class_names="ab")
    assert model.decode(model.encode(torch.rand(2, *shape))).shape == (2, *shape)


@pytest.mark.parametrize("shape", [(3, 32, 32), (3, 64, 64), (1, 50, 61)])
def test_past_max_size_the_networks_keep_their_layers_and_only_gain_light_ones(shape):
    def sizes(shape):
        networks = PhotoEncoder(4, max_size=16), PhotoDecoder(2, max_size=16)
        model = FairSWAE(*networks, image_shape=shape, class_names="ab")
        assert model.decode(model.encode(torch.rand(2, *shape))).shape == (2, *shape)
        return {name: weight.shape for name, weight in model.named_parameters()}

    small, large = sizes((shape[0], 16, 16)), sizes(shape)
    assert {name: size for name, size in large.items() if ".details." not in name} == small
    assert len(large) > len(small)


def test_a_stopped_run_ends_with_the_same_weights_and_opens_without_its_feature_network(cli, monkeypatch):
    write_images("images")
    photo_parts.write_network("network")
    cli("fit", *SMALL)
    step = FairSWAE.training_step

    def stopping(model, *batch):
        if model.global_step == 5:
            signal.raise_signal(signal.SIGTERM)
        return step(model, *batch)

    with monkeypatch.context() as patch:
        patch.setattr(FairSWAE, "training_step", stopping)
        cli("fit", *SMALL, fails="--ckpt_path")
    assert load(SECOND).sampler_name == "prior"
    cli("fit", "--ckpt_path", SECOND)
    assert_close(weights(SECOND / "last.ckpt"), weights(FIRST / "last.ckpt"), rtol=0, atol=0)

    shutil.rmtree("network")
    assert not [name for name in weights(FIRST / "last.ckpt") if name.startswith("reconstruction")]
    assert load(FIRST).sampler_name == "ClassMixture"
    cli("sample", FIRST, "--output=ones", "--label=1", "--samples=3")
    cli("reconstruct", FIRST, "ones", "--output=pairs.png")
    cli("encode", FIRST, "ones", "--output=codes.npy")
    cli("test", "--ckpt_path", FIRST)
    cli("evaluate", FIRST, "--output=report", "--features=pixels", "--samples=20")
    assert scores("report")[0]["sampler"] == "ClassMixture"
    assert Path("ones/labels.csv").read_text().split()[1:] == [f"00000{n}.png,1" for n in range(3)]


def test_two_processes_end_with_the_weights_of_one():
    photo_parts.write_network("network")
    on_two_ranks(photo_parts.save_trained, "two.pt")
    alone = photo_parts.trained(1)
    assert alone["sampler.counts"].tolist() == [18, 18, 18]
    assert alone["aims.offsets"].all()
    assert (alone["critic.reader.errors"] != 1).all()
    assert_close(torch.load("two.pt", weights_only=True), dict(alone), rtol=0, atol=1e-8)


def test_the_recipe_learns_to_reconstruct_to_draw_the_class_and_to_translate(cli):
    """Each class has its own colour, and each image its own brightness."""
    generator = torch.Generator().manual_seed(0)
    labels, brightness = torch.arange(120) % 3, 0.5 * torch.rand(120, generator=generator)
    images = (brightness[:, None] + 0.45 * torch.eye(3)[labels])[:, :, None, None].expand(-1, -1, 8, 8)
    for number, (label, image) in enumerate(zip(labels.tolist(), images, strict=True)):
        Path("images", "rgb"[label]).mkdir(parents=True, exist_ok=True)
        to_pil_image(image).save(f"images/{'rgb'[label]}/{number}.png")
    photo_parts.write_network("network")
    longer = ["--trainer.max_steps=120", "--trainer.val_check_interval=120", "--trainer.callbacks=[]"]
    cli("fit", *SMALL, *longer, "--model.critic.draws=4", "--model.decoded_rows=12")

    def colours(images):
        return images.mean((2, 3)).argmax(1)

    model, names = load(FIRST), ["rgb"[label] for label in labels]
    error = (model.decode(model.encode(images), names) - images).abs().mean()
    assert error < 0.5 * (brightness - brightness.mean()).abs().mean()
    assert (colours(model.sample(120, names)) == labels).float().mean() > 0.9
    translations = model.translate(images, "g")
    assert (colours(translations) == 1).float().mean() > 0.9
    assert torch.corrcoef(torch.stack([translations.mean((1, 2, 3)), brightness]))[0, 1] > 0.8
