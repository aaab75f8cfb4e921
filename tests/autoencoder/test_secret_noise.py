import numpy as np
import pytest
import torch
from scipy.stats import kstest

from fairswae import FairSWAE
from fairswae.autoencoder.codes.secret_noise import chacha, named_nonces, numbered_nonces, secret_noise
from fairswae.sliced import Gaussian


def words(text):
    return torch.from_numpy(np.frombuffer(bytes.fromhex(text), "<u4").astype(np.int64))


def test_the_cipher_gives_the_published_streams():
    """Section 2.3.2 of RFC 8439, whose block is the second of its stream; and ChaCha8 under a key of zeros."""
    stream = chacha(words(bytes(range(32)).hex()), words("000000090000004a00000000")[None], 2, double_rounds=10)
    assert (
        stream[0, 16:24].tolist() == words("10f1e7e4d13b5915500fdd1fa32071c4c7d1f4c733c068030422aa9ac3d46c4e").tolist()
    )
    stream = chacha(torch.zeros(8).long(), torch.zeros(1, 3).long(), 1)
    assert stream[0, :8].tolist() == words("3e00ef2f895f40d67f5bb8e81f09a5a12c840ec3ce9a7f3b181be188ef711a1e").tolist()


@pytest.mark.parametrize("dim", [1, 2, 19])
def test_the_noise_is_standard_normal_and_every_word_of_the_key_changes_it(dim):
    key, nonces = torch.arange(8), numbered_nonces("table", torch.arange(4000))
    noise = secret_noise(key, nonces, dim)
    assert kstest(noise.flatten(), "norm").pvalue > 0.001
    others = [secret_noise(key + 2**31 * flip, nonces, dim)[:, :1] for flip in torch.eye(8).long()]
    correlations = torch.cat([noise, noise.roll(1, 0)[:, :1], *others], 1).T.corrcoef()
    assert correlations.triu(1).abs().max() < 0.07


def test_a_nonce_gives_its_noise_alone_or_among_others():
    key, nonces = torch.arange(8), named_nonces(["a", "A", "a "])
    noise = secret_noise(key, nonces, 3)
    torch.testing.assert_close(secret_noise(key, named_nonces(["A"]), 3), noise[1:2])
    assert len(noise.unique()) == 9


@pytest.mark.parametrize("way_out", ["encode", "predict_step"])
def test_a_known_seed_repeats_a_models_codes_but_does_not_give_their_noise_away(way_out):
    def noise(model, rows):
        torch.manual_seed(0)
        means, std = model.posterior_of_rows(rows)
        return ((getattr(model, way_out)(rows) - means) / std).flatten()

    ours, theirs = (FairSWAE(prior=Gaussian(2), code_noise=0.3, image_shape=(3,), class_names="ab") for _ in "12")
    theirs.encoder.layers[0].bias.data[0] += 1e-6
    rows = torch.randn(2000, 3)
    found = noise(ours, rows)
    assert torch.equal(found, noise(ours, rows))
    guesses = [noise(theirs, rows), noise(ours, rows + 1), torch.randn(4000, generator=torch.manual_seed(0))]
    assert torch.stack([found, *guesses]).corrcoef()[0, 1:].abs().max() < 0.06
    assert ours.weights_digest() not in ours.noise_key().numpy().astype("<u4").tobytes().hex()
