"""What can be shown about accelerators without one."""

import copy

import pytest
import torch
from helpers import fake_cuda

from fairswae import FairSWAE, sliced_costs, sliced_wasserstein
from fairswae.autoencoder import networks
from fairswae.config.class_names import expand
from fairswae.config.packaged import read_config
from fairswae.config.specs import build
from fairswae.data.loader import Batch
from fairswae.objectives import ESMFSWB, MFSWB, SMFSWB, SWB, USMFSWB, USWB
from fairswae.sliced import Gaussian, RadialBall, RandomDirections, Sphere, SpreadDirections, UniformBall

PAIRS = {
    "small": (networks.SmallEncoder, networks.FourierDecoder),
    "paper": (networks.PaperEncoder, networks.PaperDecoder),
    "residual": (networks.ResidualEncoder, networks.ResidualDecoder),
}
STEPS = [
    ("small", RadialBall(2), SpreadDirections(8), ESMFSWB(), 2),
    ("small", UniformBall(3), SpreadDirections(8), SWB([1, 2, 3]), 1),
    ("paper", RadialBall(2, exact=False), RandomDirections(8), MFSWB(), 2),
    ("residual", Sphere(5), SpreadDirections(8), USMFSWB(), 3),
    ("residual", Gaussian(5, exact=False), SpreadDirections(8), SMFSWB(), 1.5),
    ("small", Gaussian(2), RandomDirections(8), USWB(), 2),
    ("small", RadialBall(2), SpreadDirections(8), None, 2),
]


def make(pair, prior, directions, objective, p):
    encoder, decoder = PAIRS[pair]
    parts = (encoder(), decoder(conditional=True), copy.deepcopy(prior), directions, objective)
    return FairSWAE(*parts, p=p, image_shape=(1, 28, 28), class_names="abc")


def batch(device):
    images = torch.zeros(12, 1, 28, 28, dtype=torch.uint8, device=device)
    return Batch(images, torch.zeros(12, dtype=torch.long, device=device), total=12, classes=3)


@pytest.mark.parametrize("step", STEPS)
def test_a_step_reads_nothing_back_from_its_device(step):
    model = make(*step).to("meta")
    model.loss_parts(batch("meta"))["total"].backward()
    assert all(parameter.grad.is_meta for parameter in model.parameters())


@pytest.mark.parametrize("step", STEPS)
def test_a_step_never_mixes_devices(step):
    model = make(*step)
    with fake_cuda(), torch.no_grad():
        for layer in model.modules():
            for tensors in (layer._parameters, layer._buffers):
                tensors.update({n: torch.empty(t.shape, device="cuda") for n, t in tensors.items() if t is not None})
        assert {part.device.type for part in model.loss_parts(batch("cuda")).values()} == {"cuda"}
        with pytest.raises(RuntimeError, match="device"):
            model.loss_parts(batch("cpu"))


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_engine_stays_on_its_device(p, weighted):
    def costs(device, **options):
        x, *marginals = (torch.zeros(n, 3, device=device, **options) for n in (12, 5, 6, 12, 5))
        weights = torch.ones(12, device=device) if weighted else None
        directions = torch.ones(4, 3, device=device)
        return x, sliced_costs(x, marginals, directions, p, x_weights=weights) + sliced_wasserstein(x, marginals[0])

    x, result = costs("meta", requires_grad=True)
    result.sum().backward()
    assert x.grad.is_meta
    with fake_cuda():
        assert costs("cuda")[1].device.type == "cuda"


@pytest.mark.parametrize("config", ["mnist", "natural_images"])
def test_the_networks_trace_without_a_break(config):
    model = build(expand(read_config(config))["model"], FairSWAE, image_shape=(3, 8, 8), class_names=["a", "b"])
    torch.compiler.reset()
    for network in (model.encoder, model.decoder):
        network.compile(backend="eager", fullgraph=True)
    assert model(torch.rand(4, 3, 8, 8), torch.arange(4) % 2)[1].shape == (4, 3, 8, 8)
