"""Learned noise, slices that a probe aims, and their rivals, inside a model."""

import signal
from itertools import combinations
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
import torch
from helpers import weights
from own_terms import fitted, tiny
from ranks import on_two_ranks
from sklearn.metrics.pairwise import rbf_kernel
from torch.distributions import Normal, kl_divergence
from torch.testing import assert_close

from fairswae import FairSWAE, InputError, load
from fairswae.autoencoder import MMD, Adversary, LearnedNoise
from fairswae.data.loader import Batch
from fairswae.sliced import Gaussian, ProbeSlices

FIRST, SECOND = (Path(f"checkpoints/invariant/version_{n}") for n in range(2))
SHAPES = {"image_shape": (3, 8, 12), "class_names": "abcd"}
SMALL = [
    *("--config=invariant", "--model.encoder.width=16", "--model.decoder.width=16", "--model.slicer.width=16"),
    *("--model.prior.dim=4", "--model.score_samples=20", "--data.batch_size=20", "--data.classes_per_batch=5"),
    *("--trainer.max_steps=9", "--trainer.val_check_interval=4", "--trainer.limit_val_batches=8"),
    *("--model.terms+=Adversary", "--model.terms.width=8", "--model.terms.weight=0.01"),
]


def batch(labels, device="cpu", classes=0):
    return Batch(torch.rand(len(labels), 3, 8, 12, device=device), labels.to(device), len(labels), classes)


def with_everything():
    noise, slicer = LearnedNoise(), ProbeSlices(width=8, memory=20)
    return {"prior": Gaussian(3), "noise": noise, "slicer": slicer, "terms": [Adversary(width=8, warmup=0.5), MMD()]}


def test_the_kl_term_is_torchs_divergence_at_the_weight_of_a_beta_vae():
    model = tiny(prior=Gaussian(3), noise=LearnedNoise(beta=2, warmup=0.5), objective=None, kappa1=0, **SHAPES)
    data = batch(torch.arange(8) % 4)
    mean, log_variance = model.encoder(data.inputs).chunk(2, 1)
    wanted = kl_divergence(Normal(mean, (log_variance / 2).exp()), Normal(0, 1)).sum(1).mean()
    losses = model.loss_parts(data)
    assert_close(losses["kl"], wanted)
    assert_close(losses["total"], losses["reconstruction"] + 2 * wanted / (3 * 8 * 12))
    early = model.loss_parts(data, progress=0.125)
    assert_close(early["total"], early["reconstruction"] + 0.5 * wanted / (3 * 8 * 12))


@pytest.mark.parametrize("sizes", [[3, 3, 3, 3], [2, 5, 0, 4], [4, 1, 3, 0], [5, 1, 0, 0]])
def test_mmd_is_the_unbiased_estimate_over_the_pairs_of_classes_that_have_two_codes(sizes):
    model = tiny(prior=Gaussian(3), terms=[MMD(bandwidth=0.3)], **SHAPES)
    data = batch(torch.arange(4).repeat_interleave(torch.tensor(sizes)))
    codes = [rows.double().numpy() for rows in model.encode(data.inputs).split(sizes) if len(rows) > 1]

    def kernel(x, y):
        widths = 0.3**2 * 6 * model.code_scale**2 * np.array([0.25, 0.5, 1, 2])
        values = np.mean([rbf_kernel(x, y, gamma=1 / width) for width in widths], 0)
        return values[~np.eye(len(x), dtype=bool)].mean() if x is y else values.mean()

    pairs = [kernel(x, x) + kernel(y, y) - 2 * kernel(x, y) for x, y in combinations(codes, 2)]
    assert model.loss_parts(data)["mmd"].item() == pytest.approx(np.mean(pairs or [0]), abs=1e-5)


def test_the_adversary_learns_the_class_and_charges_the_encoder_for_it():
    class Step:
        labels = torch.arange(40) % 4
        codes = (3 * torch.eye(4)[labels, :3] + 0.1 * torch.randn(40, 3)).requires_grad_()

    (adversary,) = tiny(prior=Gaussian(3), terms=[Adversary(width=16, lr=0.02)], **SHAPES).terms
    assert adversary(Step).item() == pytest.approx(np.log(4), abs=0.05)
    with torch.no_grad():
        for _ in range(30):
            adversary.after_step(Step)
    assert torch.equal(adversary.probe(Step.codes).argmax(1), Step.labels)
    assert adversary(Step) > 3
    assert not list(adversary.parameters())


def test_a_step_with_all_of_them_reads_nothing_back_from_its_device():
    model = tiny(**with_everything(), **SHAPES).to("meta")
    model.loss_parts(batch(torch.arange(12) // 3, "meta", classes=4))["total"].backward()
    assert all(parameter.grad.is_meta for parameter in model.parameters())


def trained(devices, path=None):
    state, _ = fitted(tiny(**with_everything()), devices)
    if path and torch.distributed.get_rank() == 0:
        torch.save(state, path)
    return state


def test_two_processes_end_with_the_weights_and_the_probes_of_one():
    on_two_ranks(trained, 2, "two.pt")
    alone = trained(1)
    assert (alone["slicer.probe.steps"], alone["terms.0.probe.steps"]) == (7, 7)
    assert_close(torch.load("two.pt", weights_only=True), alone, rtol=0, atol=1e-8)


def test_a_stopped_run_ends_with_the_same_weights_and_exports_its_noise(cli, monkeypatch):
    cli("fit", *SMALL)
    step = FairSWAE.training_step

    def stopping(model, *arguments):
        if model.global_step == 5:
            signal.raise_signal(signal.SIGTERM)
        return step(model, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(FairSWAE, "training_step", stopping)
        cli("fit", *SMALL, fails="--ckpt_path")
    cli("fit", "--ckpt_path", SECOND)
    assert_close(weights(SECOND / "last.ckpt"), weights(FIRST / "last.ckpt"), rtol=0, atol=0)

    cli("export", FIRST, "--output=out")
    model, images = load(FIRST), torch.rand(1, 1, 28, 28).repeat(4000, 1, 1, 1)
    mean, log_variance = model.encoder(images[:1])[0].chunk(2)
    (exported,) = onnxruntime.InferenceSession("out/encoder.onnx").run(None, {"images": images.numpy()})
    for codes in (model.encode(images), torch.from_numpy(exported)):
        standardized = (codes - mean) / (log_variance / 2).exp()
        assert_close([standardized.mean(0), standardized.std(0)], [torch.zeros(4), torch.ones(4)], rtol=0, atol=0.08)
    assert_close(model.translate(images[:1], "3"), model.decode(mean[None], "3"))
    remembered = weights(FIRST / "last.ckpt")["slicer.probe.codes"][0].numpy().tobytes()
    assert not any(remembered in path.read_bytes() for path in Path("out").iterdir())


def test_learned_noise_is_refused_with_another_prior_or_an_encoder_of_half_the_width():
    with pytest.raises(InputError, match="needs the standard normal prior"):
        fitted(tiny(noise=LearnedNoise()))
    encoder = torch.nn.Sequential(torch.nn.Flatten(), torch.nn.Linear(288, 2))
    with pytest.raises(InputError, match="LearnedNoise needs 4 outputs"):
        FairSWAE(encoder, prior=Gaussian(2), noise=LearnedNoise(), **SHAPES)
