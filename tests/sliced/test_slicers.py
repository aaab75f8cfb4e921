import pytest
import torch

from fairswae import FairSWAE
from fairswae._support.seeding import seeded
from fairswae.data.loader import Batch
from fairswae.objectives import ESMFSWB, MFSWB, SMFSWB, USMFSWB, USWB
from fairswae.sliced import Gaussian, LearnedSlices, RandomFeatures, Slicer, SpreadDirections


def built(slicer):
    slicer.build(2, 1.0)
    return slicer


def chessboard(count):
    """Gaussian points on the black squares only, which straight slices hardly tell from all."""
    points = torch.randn(3 * count, 2)
    return points[(1.5 * points).floor().sum(1) % 2 == 0][:count]


def test_random_features_see_a_pattern_that_straight_slices_average_out():
    def contrast(slicer):
        clouds = [chessboard(4000), torch.randn(4000, 2)]
        costs = sum(built(slicer).costs(Gaussian(2), clouds, SpreadDirections(32)).mean(1) for _ in range(10))
        return costs[0] - costs[1]

    assert contrast(RandomFeatures(frequency=6)) > 3 * contrast(Slicer()).abs()


def test_learned_slices_climb_the_loss_that_the_points_descend():
    slicer, points = built(LearnedSlices()).double(), (torch.randn(50, 2).double() + 1).requires_grad_()

    def loss():
        with seeded("same"):
            return slicer.costs(Gaussian(2), [points], SpreadDirections(8)).mean()

    loss().backward()
    for tensor, sign in ((points, 1), (slicer.layers[0].weight, -1)):
        before = loss().item()
        tensor.data[0, 0] += 1e-7
        assert (loss().item() - before) / 1e-7 == pytest.approx(sign * tensor.grad[0, 0].item(), rel=1e-3)


@pytest.mark.parametrize("slicer", [RandomFeatures, LearnedSlices])
@pytest.mark.parametrize("objective", [USWB(), MFSWB(), SMFSWB(), USMFSWB(), ESMFSWB()])
def test_every_objective_trains_the_encoder_through_every_slicer(slicer, objective):
    model = FairSWAE(objective=objective, slicer=slicer(), code_noise=0.3, image_shape=(1, 8, 8), class_names="abc")
    model.loss_parts(Batch(torch.rand(12, 1, 8, 8), torch.arange(12) % 3, total=12, classes=0))["fair"].backward()
    assert all(0 < weight.grad.abs().sum() < torch.inf for weight in model.encoder.parameters())
