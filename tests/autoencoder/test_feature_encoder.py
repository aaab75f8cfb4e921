"""The encoder that carries a frozen ResNet, and the critic's translations."""

import pickle

import onnxruntime
import pytest
import torch
from photo_parts import write_network
from torch.testing import assert_close

from fairswae import FairSWAE
from fairswae.autoencoder import MSE, Backbone, Critic, Perceptual, Term, export_onnx
from fairswae.autoencoder.networks import FeatureEncoder, PhotoDecoder, PhotoEncoder
from fairswae.data.loader import Batch
from fairswae.sliced import Gaussian


def made(shape=(3, 8, 8), encoder=FeatureEncoder, **parts):
    decoder = PhotoDecoder(2, conditional=True, smooth=True)
    return FairSWAE(encoder(4), decoder, Gaussian(4), image_shape=shape, class_names="abc", **parts)


@pytest.mark.parametrize("architecture", ["resnet18", "resnet50"])
def test_the_copy_gives_timms_own_features(architecture):
    network, images = write_network("network", architecture), torch.rand(2, 3, 40, 56)
    own = Backbone("network").portable_copy()
    wanted = network.forward_intermediates((images - own.mean) / own.spread, [3], intermediates_only=True)[0]
    assert_close(own(images), wanted, rtol=1e-3, atol=1e-3)
    assert own.width == wanted.shape[1]
    assert not any(weight.requires_grad for weight in own.parameters())


@pytest.mark.parametrize("architecture", ["resnet18d", "seresnet18", None])
def test_with_another_network_or_loss_it_says_so_and_is_a_photo_encoder(architecture):
    write_network("network", architecture or "resnet18")
    model, images = made(reconstruction=Perceptual("network") if architecture else MSE()), torch.rand(2, 3, 8, 8)
    with pytest.warns(UserWarning, match="does without frozen features"):
        model.build_training_layers()
    assert torch.equal(model.encode(images), made(encoder=PhotoEncoder).encode(images))


@pytest.mark.parametrize("shape", [(1, 9, 14), (3, 64, 48), (3, 100, 97)])
def test_its_weights_alone_restore_it(shape):
    write_network("network")
    model, images = made(shape, reconstruction=Perceptual("network")), torch.rand(3, *shape)
    without = model.encode(images)
    model.build_training_layers()
    opened = made(shape)
    opened.load_state_dict(model.state_dict())
    assert torch.equal(opened.encode(images), model.encode(images))
    assert not torch.allclose(model.encode(images), without, atol=0.01)


def test_it_exports_to_onnx():
    write_network("network")
    model, images = made(reconstruction=Perceptual("network")), torch.rand(5, 3, 8, 8)
    model.build_training_layers()
    export_onnx(model, "out")
    (codes,) = onnxruntime.InferenceSession("out/encoder.onnx").run(None, {"images": images.numpy()})
    assert_close(torch.from_numpy(codes), model.encode(images), atol=1e-4, rtol=0)


class Watch(Term):
    def forward(self, step):
        self.codes = step.codes
        return step.codes.new_zeros(())


@pytest.mark.parametrize("share", [0, 0.25, 1])
def test_that_share_of_the_judged_draws_are_real_codes(share):
    watch, decoded = Watch(), []
    model = made(encoder=PhotoEncoder, critic=Critic(draws=400, width=2, translations=share, augment=1), terms=[watch])
    model.build_training_layers()
    model.decoder.register_forward_pre_hook(lambda _, given: decoded.append(given[0]))
    model.loss_parts(Batch(torch.rand(6, 3, 8, 8), torch.arange(6) // 2, total=6, classes=3))
    real = (decoded[0][6:, None] == watch.codes).all(2)
    assert real.any(1).float().mean() == pytest.approx(share, abs=0.07)
    assert real.any(0).all() == bool(share)


def test_a_critic_that_was_pickled_without_the_newer_settings_has_their_defaults():
    critic = Critic()
    for name in ("augment", "translations", "reading", "reader"):
        delattr(critic, name)
    opened = pickle.loads(pickle.dumps(critic))
    assert (opened.augment, opened.translations, opened.reading, opened.reader) == (0, 0, 0, None)
