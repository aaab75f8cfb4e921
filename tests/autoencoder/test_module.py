import ot
import pytest
import torch
from helpers import scores
from torch import nn
from torch.nn import functional
from torch.testing import assert_close

from fairswae import FairSWAE, InputError, load
from fairswae._support.seeding import seeded
from fairswae.autoencoder.domain import Pixels
from fairswae.autoencoder.networks import (
    FourierDecoder,
    PaperDecoder,
    PaperEncoder,
    ResidualDecoder,
    ResidualEncoder,
    SmallEncoder,
)
from fairswae.autoencoder.networks.base import UpsampleConv
from fairswae.autoencoder.record import SplitRecord
from fairswae.autoencoder.terms.reconstruction import BCEPlusL1, cross_entropy
from fairswae.data import Digits
from fairswae.data.loader import Batch
from fairswae.objectives import ESMFSWB, MFSWB, SMFSWB, SWB, USMFSWB, USWB
from fairswae.sliced import Directions, RadialBall, SampledPrior

OBJECTIVES = [SWB([1, 2, 3]), USWB(), MFSWB(1.0), SMFSWB(), USMFSWB(), ESMFSWB()]


def tiny(conditional=False, **options):
    parts = {"encoder": SmallEncoder([4], 16, 1), "decoder": FourierDecoder(16, 1, 4, conditional=conditional)}
    return FairSWAE(**parts | options, image_shape=(1, 8, 8), class_names="abc")


def batch():
    return Batch(torch.rand(12, 1, 8, 8), torch.arange(3).repeat_interleave(4), total=12, classes=3)


@pytest.mark.parametrize("objective", OBJECTIVES, ids=lambda objective: type(objective).__name__)
def test_every_objective_trains_the_encoder(objective):
    model = tiny(objective=objective)
    model.loss_parts(batch())["fair"].backward()
    assert all(parameter.grad.any() for parameter in model.encoder.parameters())


def test_the_loss_is_the_papers():
    class Axes(Directions):
        def draw(self, dim, device, dtype):
            return torch.eye(dim)

    points, data = torch.randn(12, 2), batch()
    model = tiny(
        prior=SampledPrior(lambda n: points[torch.arange(n) % 12]),
        directions=Axes(),
        objective=USMFSWB(),
        kappa1=3,
        kappa2=5,
    )
    codes = model.encode(data.images)
    copies = model.decode(codes)
    costs = torch.stack([ot.wasserstein_1d(points, codes[data.labels == k], p=2) for k in range(3)])
    expected = functional.binary_cross_entropy(copies, data.images) + functional.l1_loss(copies, data.images)
    expected += 3 * ot.wasserstein_1d(points, codes, p=2).mean() + 0.5 * 5 * costs.amax(0).mean()
    assert_close(model.loss_parts(data, kappa2_share=0.5)["total"], expected)


def test_mixed_precision_keeps_codes_and_losses_in_float32():
    model, data = tiny(), batch()
    with torch.autocast("cpu"):
        codes, logits = model(data.images)
        parts = model.loss_parts(data)
    assert logits.dtype == torch.bfloat16
    assert {codes.dtype, *(part.dtype for part in parts.values())} == {torch.float32}
    assert cross_entropy(torch.tensor([[1e4]]).half(), torch.zeros(1, 1)) == 1e4


def test_a_conditional_decoder_needs_and_uses_the_label():
    model, codes = tiny(conditional=True), torch.zeros(2, 2)
    first, second = model.decode(codes, [0, 1])
    assert not torch.equal(first, second)
    assert model.sample(5).shape == (5, 1, 8, 8)
    for labels, message in [(None, "pass labels"), ([0, 3], "from 0 to 2"), ([0], r"shape \(2,\)")]:
        with pytest.raises(InputError, match=message):
            model.decode(codes, labels)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: tiny().encode(torch.rand(2, 3, 8, 8)), r"shape \(N, 1, 8, 8\), got \(2, 3, 8, 8\)"),
        (lambda: tiny().encode(255 * torch.rand(2, 1, 8, 8)), r"must be in \[0, 1\]"),
        (lambda: tiny().decode(torch.rand(2, 3)), r"shape \(N, 2\)"),
        (lambda: tiny(encoder=nn.Flatten(), prior=RadialBall(5)), r"shape \(64,\), but the prior has dim 5"),
        (lambda: tiny(decoder=nn.Linear(2, 7)), r"decoder gives images of shape \(7,\)"),
        (lambda: tiny(decoder=nn.Linear(9, 7)), "do not fit"),
        (lambda: tiny(encoder=PaperEncoder()), "28 × 28"),
    ],
)
def test_mismatched_shapes_are_named(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()


@pytest.mark.parametrize("padding", [0, 1])
def test_the_fused_layer_equals_upsampling_then_convolving(padding):
    layer, x = UpsampleConv(3, 5, padding).double(), torch.randn(2, 3, 4, 6, dtype=torch.float64)
    plain = functional.conv2d(functional.interpolate(x, scale_factor=2), layer.weight, layer.bias, padding=padding)
    assert_close(layer(x), plain)


def test_the_papers_network_has_the_appendixs_parameters():
    model = FairSWAE(PaperEncoder(), PaperDecoder(), image_shape=(1, 28, 28), class_names="01")
    convolutions = [(1, 16), (16, 16), (16, 32), (32, 32), (32, 64), *[(64, 64)] * 5, (64, 32), (32, 32), (32, 1)]
    dense = [(1024, 128), (128, 2), (2, 128), (128, 1024)]
    expected = sum((9 * a + 1) * b for a, b in convolutions) + sum((a + 1) * b for a, b in dense)
    assert sum(parameter.numel() for parameter in model.parameters()) == expected


def test_written_scores_equal_an_independent_computation(run):
    model, written, batches = load(run), scores(run), list(Digits().loader("test"))
    images, labels = torch.cat([b.images for b in batches]) / 255, torch.cat([b.labels for b in batches])
    codes = model.encode(images)
    copies = model.decode(codes)
    assert written["rl"] == pytest.approx(float(functional.binary_cross_entropy(copies, images)), rel=1e-5)
    assert written["rl_paper"] == pytest.approx(float(functional.binary_cross_entropy(images, copies)), rel=1e-5)
    mean_image = images.mean(0).expand_as(images)
    assert written["rl_mean_image"] == pytest.approx(float(functional.binary_cross_entropy(mean_image, images)), 1e-5)
    with seeded(0, "scored prior"):
        prior = model.prior.sample(written["prior_samples"]).double()
    distances = [float(ot.emd2([], [], ot.dist(codes[labels == k].double(), prior))) for k in range(10)]
    assert written["latent_distances"] == pytest.approx(distances, rel=1e-4)
    assert written["w_latent"] == pytest.approx(sum(distances) / 10, rel=1e-4)
    assert written["f_latent"] == pytest.approx(sum(abs(a - b) for a in distances for b in distances) / 90, rel=1e-4)
    assert (written["split"], written["images"], written["step"], written["collapsed"]) == ("test", 1000, 60, False)


@pytest.mark.parametrize(("conditional", "collapsed"), [(True, True), (False, False)])
def test_class_means_count_as_collapse_only_where_the_label_is_given(conditional, collapsed):
    labels = torch.arange(2).repeat(50)
    images = 0.5 * torch.rand(100, 1, 4, 4) + 0.5 * labels.view(-1, 1, 1, 1)
    means = torch.stack([images[labels == k].mean(0) for k in range(2)])
    record = SplitRecord(Pixels(), "ab", conditional, "rl")
    record.add(images, labels, torch.randn(100, 2), means[labels].logit())
    record.merge()
    assert record.collapsed == collapsed


@pytest.mark.parametrize("shape", [(3, 32, 32), (1, 28, 28), (3, 17, 50), (1, 1, 1), (3, 96, 96)])
def test_the_residual_pair_fits_any_image_and_ignores_the_rest_of_the_batch(shape):
    networks = ResidualEncoder(4), ResidualDecoder(4, conditional=True)
    model, images = FairSWAE(*networks, RadialBall(7), image_shape=shape, class_names="ab"), torch.rand(3, *shape)
    codes, logits = model(images, torch.tensor([0, 1, 0]))
    assert logits.shape == images.shape
    assert_close(model.encode(images[:1]), codes[:1])


@pytest.mark.parametrize("scale", [1, 30, 1000])
def test_the_fused_reconstruction_loss_equals_torchs(scale):
    logits = (scale * torch.randn(5, 2, 3, 4, dtype=torch.float64)).requires_grad_()
    images, weights = torch.rand(5, 2, 3, 4, dtype=torch.float64).round(decimals=1), torch.rand(5).double()
    plain = functional.binary_cross_entropy_with_logits(logits, images, reduction="none")
    plain = (plain + (logits.sigmoid() - images).abs()).mean((1, 2, 3))
    fused = BCEPlusL1()(logits, images)
    assert_close(fused, plain, rtol=1e-12, atol=1e-12)
    assert_close(*(torch.autograd.grad(loss @ weights, logits) for loss in (fused, plain)), rtol=0, atol=1e-12)
