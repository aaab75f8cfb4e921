import pytest
import torch
from helpers import TINY
from hypothesis import given, strategies as st
from scipy import stats
from torch.testing import assert_close

from fairswae import InputError, load
from fairswae.autoencoder import ClassMixture
from fairswae.autoencoder.networks import Shapes
from fairswae.data import Digits

RUN = "checkpoints/quickstart/version_0"


def fitted(classes, **options):
    sampler = ClassMixture(**options)
    sampler.build(Shapes(1, 1, 1, classes[0].shape[1], len(classes), 1.0))
    sampler.fit(classes)
    return sampler


def test_a_mixture_draws_each_class_as_it_was_distributed():
    def lumps(count):
        return torch.randn(count, 2) + 10 * (torch.rand(count, 1) < 0.25)

    def slanted(count):
        return torch.randn(count, 2) @ torch.tensor([[1.0, 2.0], [0.0, 0.5]]) - 3

    sampler = fitted([lumps(8000), slanted(8000)])
    for label, truth in enumerate([lumps, slanted]):
        drawn, fresh = sampler.draw(torch.full((4000,), label)), truth(4000)
        for direction in torch.tensor([[1.0, 0.0], [0.0, 1.0], [2.0, -1.0]]):
            assert stats.ks_2samp(drawn @ direction, fresh @ direction).statistic < 0.05


def test_spread_narrows_each_gaussian_around_its_own_mean():
    drawn = fitted([2 * torch.randn(4000, 2) + 5], components=1, spread=0.5).draw(torch.zeros(4000, dtype=torch.long))
    assert_close(torch.stack([drawn.mean(0), drawn.std(0)]), torch.tensor([[5.0, 5], [1, 1]]), atol=0.1, rtol=0)


@pytest.mark.parametrize("count", [1, 3])
def test_a_class_of_a_few_codes_is_not_stored_and_drawn_again(count):
    few = torch.randn(count, 16)
    drawn = fitted([torch.randn(500, 16), few]).draw(torch.ones(200, dtype=torch.long))
    assert torch.cdist(drawn, few).min() > 1


def test_codes_that_all_tie_give_finite_draws():
    assert fitted([torch.ones(99, 2)] * 2).draw(torch.tensor([0, 1])).isfinite().all()


@given(st.lists(st.integers(0, 9), min_size=2, max_size=5).filter(any), st.integers(0, 200))
def test_each_class_is_drawn_within_one_of_its_share(shares, count):
    sampler = fitted([torch.randn(3, 2) for _ in shares], shares=shares)
    wanted = count * torch.tensor(shares) / sum(shares)
    found = sampler.draw_labels(count).bincount(minlength=len(shares))
    assert (found - wanted).abs().max() <= 1
    assert not found[wanted == 0].any()


def test_shares_must_fit_the_classes():
    with pytest.raises(InputError, match="3 shares for 2 classes"):
        fitted([torch.randn(3, 2)] * 2, shares=[1, 1, 1])
    with pytest.raises(InputError, match="not negative"):
        ClassMixture(shares=[2, -1])


def test_both_checkpoints_keep_a_sampler_of_their_own_codes(cli):
    flags = ["--model.sampler=ClassMixture", "--model.sampler.components=1", "--trainer.val_check_interval=25"]
    cli("fit", *TINY, *flags, "--trainer.max_steps=60", "--model.swirl=0")
    batches = list(Digits().loader("train"))
    threes = torch.cat([batch.inputs[batch.labels == 3] for batch in batches])
    last, best = load(RUN), load(f"{RUN}/best.ckpt")
    for model in (last, best):
        assert model.sampler_name == "ClassMixture"
        assert_close(model.sampler.means[3, 0], model.encode(threes).mean(0))
    assert not torch.equal(last.sampler.means, best.sampler.means)
    assert_close(last.draw(4000, [3] * 4000)[0].mean(0), last.sampler.means[3, 0], rtol=0, atol=0.03)
    assert last.sample(0).shape == (0, 1, 28, 28)
