"""A part is one class in one file, and the model does all else."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import onnxruntime
import ot
import pytest
import torch
from helpers import ROOT, TINY, scores, weights
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import EMAWeightAveraging
from own_parts import Centres, NeedsFeatures, PyramidBackbone, Standardize, Summed, with_own_parts
from own_terms import tiny
from photo_parts import Noise as RandomImages, write_network
from ranks import on_two_ranks
from torch.testing import assert_close

from fairswae import FairSWAE, InputError, load
from fairswae._support.seeding import seeded
from fairswae.autoencoder import ClassMixture, Critic, Part, Perceptual, Term
from fairswae.autoencoder.backbones import backbone
from fairswae.autoencoder.networks import FeatureEncoder, PhotoDecoder
from fairswae.data import Digits

FIRST, SECOND, THIRD = (Path(f"checkpoints/quickstart/version_{n}") for n in range(3))
QUIET = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False, "accelerator": "cpu"}
STEADY = [*TINY, "--model.schedule=null", "--model.kappa2_warmup=0", "--model.decoder.conditional=true"]


def fit(model, *callbacks, steps=3):
    trainer = Trainer(max_steps=steps, callbacks=list(callbacks), **QUIET)
    trainer.fit(model, RandomImages(batch_size=9))
    return trainer


@pytest.fixture
def mine():
    shutil.copy(ROOT / "tests/own_parts.py", "mine.py")


def test_a_part_with_a_network_a_state_and_a_term_is_saved_resumed_fine_tuned_and_exported(cli, mine):
    flags = ["fit", *STEADY, "--model.parts+=mine.Centres", "--model.parts.weight=0.1"]
    cli(*flags, "--trainer.max_steps=8")
    cli(*flags, "--trainer.max_steps=3")
    early, whole = weights(SECOND / "last.ckpt"), weights(FIRST / "last.ckpt")
    for name in ("head.weight", "centre", "spread"):
        assert not torch.equal(early[f"parts.0.{name}"], whole[f"parts.0.{name}"]), name

    cli(*flags, f"--ckpt_path={SECOND}", "--trainer.max_steps=8")
    assert_close(weights(SECOND / "last.ckpt"), whole, rtol=0, atol=0)

    cli("fit", f"--init_from={FIRST}", "--allow=mine", "--trainer.max_steps=0")
    started = load(THIRD, allow=["mine"]).parts[0]
    assert_close([started.head.weight, started.centre], [whole["parts.0.head.weight"], whole["parts.0.centre"]])
    assert started.spread == 0 < whole["parts.0.spread"]

    cli("export", FIRST, "--allow=mine", "--format=torch", "--output=out")
    assert torch.export.load("out/generator.pt2").module()(torch.arange(2)).shape == (2, 1, 28, 28)


def test_training_scoring_inference_and_export_all_take_the_same_noise_and_maps(cli, mine):
    cli("fit", *STEADY, "--model.parts+=mine.Summed", "--model.parts+=mine.Standardize", "--trainer.max_steps=10")
    model, (batch,) = load(FIRST, allow=["mine"]), Digits(batch_size=1000).test_dataloader()
    images, labels = batch.inputs / 255, batch.labels
    outputs, standardize = model.encoder(images), model.parts[1]
    inner = 0.5 * (outputs[:, :2] - outputs[:, 2:])
    codes, copies = (inner - standardize.mean) / standardize.std, model.decoder(inner, labels).sigmoid()
    assert_close(codes.std(0), torch.ones(2), rtol=0, atol=0.1)
    assert not torch.allclose(codes, inner, atol=0.1)

    close = {"rtol": 0, "atol": 1e-3}
    assert_close(model(images, labels)[0], inner, **close)
    assert_close([model.encode(images), model.predict_step(images)], [codes, codes], **close)
    assert_close([model.decode(codes, labels), model.translate(images, labels)], [copies, copies], **close)
    with seeded(0, "scored prior"):
        prior = model.prior.sample(100).double().numpy()
    distance = ot.emd2([], [], ot.dist(prior, codes[labels == 0].double().numpy()))
    assert scores(FIRST)["latent_distances"][0] == pytest.approx(distance, rel=1e-3)

    cli("export", FIRST, "--allow=mine", "--output=out")
    (exported,) = onnxruntime.InferenceSession("out/encoder.onnx").run(None, {"images": images.numpy()})
    inputs = {"codes": exported, "labels": labels.numpy()}
    (decoded,) = onnxruntime.InferenceSession("out/decoder.onnx").run(None, inputs)
    np.testing.assert_allclose(exported, codes, **close)
    np.testing.assert_allclose(decoded, copies, **close)


def test_two_processes_give_a_users_parts_the_state_of_one():
    on_two_ranks(with_own_parts, 2, "two.pt")
    alone = with_own_parts(1)
    assert alone["terms.0.centre"].all()
    assert_close(torch.load("two.pt", weights_only=True), alone, rtol=0, atol=1e-8)


def test_a_sampler_is_fitted_after_every_map_and_an_average_of_weights_leaves_both_alone():
    model = tiny(parts=[Standardize()], sampler=ClassMixture(1))
    fit(model, EMAWeightAveraging(decay=0.9)).save_checkpoint("model.ckpt")
    saved = weights("model.ckpt")
    assert_close(saved["sampler.means"].mean((0, 1)), torch.zeros(2), rtol=0, atol=1e-4)
    assert saved["parts.0.mean"].all()
    assert torch.equal(saved["parts.0.mean"], model.parts[0].mean)


class Forgetful(Part):
    def fit_to_codes(self, codes):
        pass


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parts": [NeedsFeatures()]}, "NeedsFeatures needs a backbone"),
        ({"parts": [Forgetful()]}, "must name its fitted_state"),
        ({"parts": [torch.nn.Identity()]}, "must be an instance of Part"),
        ({"parts": [Summed()], "code_noise": 0.1}, "one kind of noise"),
        ({"critic": Critic(reading=1, draws=2)}, "reading needs a backbone"),
        ({"critic": Critic(translations=1)}, "translations are a share of its draws"),
    ],
)
def test_a_part_that_lacks_what_it_needs_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        fit(tiny(**options))


def test_a_run_that_began_with_an_idle_part_goes_on_with_a_warning(cli, monkeypatch):
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(Critic, "unmet_needs", Part.unmet_needs)
        cli("fit", *STEADY, "--model.critic=Critic", "--model.critic.width=2", "--model.critic.reading=1")
    assert "reading needs a backbone" in cli("fit", f"--ckpt_path={FIRST}", "--trainer.max_steps=5").err
    assert scores(FIRST)["step"] == 5


def test_a_critic_says_what_an_unconditional_decoder_turns_off(capsys):
    fit(FairSWAE(critic=Critic(width=2, reading=1)), steps=1)
    assert "reading and translations are off" in capsys.readouterr().err


def test_the_loss_the_encoder_and_the_critic_share_one_backbone_that_no_pickle_holds(monkeypatch):
    write_network("network")
    loaded, load_pretrained = [], backbone.load_pretrained
    monkeypatch.setattr(backbone, "load_pretrained", lambda name: loaded.append(name) or load_pretrained(name))
    loss, critic = Perceptual("network", size=16), Critic(width=2)
    model = FairSWAE(FeatureEncoder(4), PhotoDecoder(2), reconstruction=loss, critic=critic)
    fit(model, EMAWeightAveraging())
    assert loaded == ["network"]
    assert (len(critic.heads), model.encoder.frozen.width) == (3, 8)
    assert len(pickle.dumps(loss.backbone)) < 500


@pytest.mark.parametrize("loss", [None, Perceptual("absent")])
def test_a_users_backbone_serves_the_critic_and_replaces_the_one_that_the_loss_names(loss):
    model = tiny(backbone=PyramidBackbone(size=8), reconstruction=loss, critic=Critic(width=2, draws=2, reading=1))
    fit(model)
    assert (model.backbone.loads, len(model.critic.heads)) == (1, 2)
    assert model.critic.reader.labels.any()


def test_a_term_that_holds_a_frozen_layer_can_be_fitted():
    class Frozen(Term):
        def __init__(self):
            super().__init__()
            self.layer = torch.nn.Linear(2, 1).requires_grad_(False)

        def forward(self, step):
            return self.layer(step.codes).square().mean()

    assert fit(FairSWAE(terms=[Frozen()])).global_step == 3


def test_no_random_state_is_carried_from_step_to_step():
    class Disturb(Callback):
        def on_train_batch_start(self, *_):
            torch.seed()
            np.random.seed()

    calm, disturbed = (tiny(terms=[Centres()], code_noise=0.2, jitter=0.1, decoded_rows=4) for _ in range(2))
    fit(calm)
    fit(disturbed, Disturb())
    assert_close(disturbed.state_dict(), calm.state_dict(), rtol=0, atol=0)


def test_no_part_holds_the_model():
    class Watch(pickle.Pickler):
        def persistent_id(self, thing):
            assert not isinstance(thing, FairSWAE | Trainer)

    options = {"code_noise": 0.2, "aim": 1.0, "flow_steps": 2, "swirl": 1.0, "sampler": ClassMixture()}
    model = tiny(critic=Critic(width=2), image_shape=(3, 8, 12), class_names="abc", **options)
    parts = [*model.named_parts().values(), *tiny(max_leak=0.6, code_noise=0.1).named_parts().values()]
    assert len(parts) == 8
    with Path("parts.pickle").open("wb") as file:
        Watch(file).dump(parts)


def test_a_users_callback_is_left_as_it_is(monkeypatch):
    average = EMAWeightAveraging()
    trainer = Trainer(callbacks=[average], **QUIET)
    monkeypatch.setattr(type(trainer.strategy), "root_device", torch.device("meta"))
    model = tiny()
    model.trainer = trainer
    model.configure_callbacks()
    assert type(average) is EMAWeightAveraging


def test_loading_reads_the_scores_only_when_they_are_asked_for(run, monkeypatch):
    hashed, weights_digest = [], FairSWAE.weights_digest
    monkeypatch.setattr(FairSWAE, "weights_digest", lambda model: hashed.append(1) or weights_digest(model))
    model, changed = load(run), load(run)
    assert not hashed
    assert model.scores == scores(run)
    next(changed.parameters()).add_(1)
    assert changed.scores == {}
