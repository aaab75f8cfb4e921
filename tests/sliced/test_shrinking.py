import pytest
import torch
from scipy.optimize import minimize_scalar
from torch import nn

from fairswae import FairSWAE
from fairswae.data.loader import Batch
from fairswae.objectives import ESMFSWB, USMFSWB, USWB
from fairswae.sliced import Gaussian, RadialBall, SpreadDirections

DIM, CLASSES = 48, 10


class Scale(nn.Module):
    """An encoder whose codes are perfect but for a factor."""

    factor = 1.0

    def forward(self, images):
        return self.factor * images.flatten(1)


def best_scale(prior, objective, per_class, unshrink):
    """The factor on true draws from the prior at which the model's own sliced terms are lowest."""
    model = FairSWAE(
        Scale(),
        nn.Unflatten(1, (DIM, 1, 1)),
        prior,
        SpreadDirections(48),
        objective,
        unshrink=unshrink,
        image_shape=(DIM, 1, 1),
        class_names=range(CLASSES),
    )
    labels = torch.arange(CLASSES).repeat_interleave(per_class)
    batches = [Batch(prior.sample(len(labels))[..., None, None], labels, len(labels), CLASSES) for _ in range(24)]

    def loss(factor):
        model.encoder.factor = float(factor)
        parts = [model.loss_parts(batch, number) for number, batch in enumerate(batches)]
        return float(sum(part["sw"] + part["fair"] for part in parts))

    return minimize_scalar(loss, bounds=(0.4, 1.4), method="bounded", options={"xatol": 3e-3}).x


@pytest.mark.parametrize("per_class", [6, 20])
@pytest.mark.parametrize(("prior", "objective"), [(Gaussian, USWB), (Gaussian, ESMFSWB), (RadialBall, USMFSWB)])
def test_a_fitted_scale_stays_within_three_per_cent_of_one(prior, objective, per_class):
    assert best_scale(prior(DIM), objective(), per_class, unshrink=True) == pytest.approx(1, abs=0.03)


def test_without_the_cure_the_distance_shrinks_the_codes_and_the_worst_class_shrinks_them_more():
    mean, worst = (best_scale(Gaussian(DIM), objective, 6, unshrink=False) for objective in (USWB(), ESMFSWB()))
    assert worst < mean - 0.05 < 0.87
