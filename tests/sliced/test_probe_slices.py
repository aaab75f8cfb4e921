import copy
import pickle

import numpy as np
import ot
import pytest
import torch
from hypothesis import given, strategies as st
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis
from torch import nn
from torch.testing import assert_close

from fairswae import FairLoss, InputError
from fairswae.objectives import ESMFSWB, MFSWB, SMFSWB, SWB, USMFSWB, USWB
from fairswae.sliced import Gaussian, LearnedSlices, ProbeSlices
from fairswae.sliced.probe import OnlineProbe
from fairswae.sliced.probe_slices import _gaussian_sampling_cost, _matched_quantiles, _ranked_costs


def small(**options):
    return FairLoss(slicer=ProbeSlices(width=32, memory=240, lr=0.01), **options)


def test_the_probe_takes_the_steps_of_torchs_adamw_on_torchs_layers():
    probe = OnlineProbe(width=5, memory=4, lr=0.1).double()
    torch.manual_seed(1)
    probe.build(3, 4, scale=2.0)
    torch.manual_seed(1)
    network = nn.Sequential(nn.Linear(3, 5), nn.SiLU(), nn.Linear(5, 5), nn.SiLU(), nn.Linear(5, 4)).double()
    optimizer = torch.optim.AdamW(network.parameters(), 0.1, betas=(0.5, 0.99), weight_decay=0.05)
    codes, targets, weights = torch.randn(9, 3).double(), torch.arange(9) % 4, torch.tensor([1.0, 2, 3, 4]).double()
    for _ in range(5):
        probe.learn(codes, targets, weights[targets])
        optimizer.zero_grad()
        nn.functional.cross_entropy(network(codes / 2), targets, weights).backward()
        optimizer.step()
    assert_close(probe(codes), network(codes / 2).detach())


@given(st.lists(st.integers(1, 9), min_size=1, max_size=4), st.integers(0, 5), st.integers(2, 30))
def test_each_class_is_matched_to_the_prior_as_pots_plan_would(sizes, strangers, count):
    labels = torch.arange(-1, len(sizes)).repeat_interleave(torch.tensor([strangers, *sizes]))
    labels = labels[torch.randperm(len(labels))]
    values, reference = torch.randn(2, len(labels)).double(), torch.randn(2, count).double().sort().values
    targets = _matched_quantiles(values, labels == torch.arange(len(sizes))[:, None], reference)
    for label, size in enumerate(sizes):
        for row in range(2):
            plan = ot.emd_1d(values[row, labels == label].numpy(), reference[row].numpy())
            np.testing.assert_allclose(targets[row, labels == label], size * plan @ reference[row].numpy(), atol=1e-9)


@pytest.mark.parametrize("p", [1, 2, 3])
def test_without_a_memory_the_costs_are_pots_and_their_gradient_matches_finite_differences(p):
    batch, reference = torch.randn(3, 12).double().requires_grad_(), torch.randn(3, 6).double().sort().values
    members = torch.arange(12) % 2 == torch.arange(2)[:, None]

    def costs(batch):
        return _ranked_costs(batch, batch[:, :0].detach(), members, reference, p)

    wanted = [ot.wasserstein_1d(batch.detach()[:, rows].T, reference.T, p=p) for rows in members]
    assert_close(costs(batch), torch.stack(wanted))
    assert torch.autograd.gradcheck(costs, batch)


@pytest.mark.parametrize("size", [1, 4, 24, 200])
def test_what_a_small_class_is_excused_is_what_true_draws_cost(size):
    means = torch.randn(2000 * size).sort().values.view(size, -1).mean(1)
    simulated = (torch.randn(4000, size).sort().values - means).square().mean()
    assert float(_gaussian_sampling_cost(torch.tensor(float(size)))) == pytest.approx(float(simulated), rel=0.08)


def leak_after_training(loss, classes, per_batch, rows, steps):
    """Each class has its own mean and spread along one axis of 32, and learns to undo both. Returns what is left."""
    torch.manual_seed(0)
    state = torch.zeros(classes, 2, 32)
    state[torch.arange(classes), :, torch.arange(classes) % 32] = torch.tensor([2.0, -1.0])
    optimizer = torch.optim.Adam([state.requires_grad_()], 0.02)  # the only optimizer there is

    def draw(labels):
        return state[labels, 0] + state[labels, 1].exp() * torch.randn(len(labels), 32)

    for step in range(steps):
        optimizer.param_groups[0]["lr"] = 0.015 * (1 - step / steps)
        labels = torch.randperm(classes)[:per_batch].repeat_interleave(rows)
        optimizer.zero_grad()
        loss(draw(labels), 7 * labels - 20).backward()
        optimizer.step()
    labels = torch.arange(400 * classes) % classes
    reader = QuadraticDiscriminantAnalysis().fit(draw(labels).detach(), labels)
    return reader.score(draw(labels).detach(), labels)


@pytest.mark.parametrize(("classes", "per_batch", "steps"), [(5, 5, 500), (10, 5, 1000)])
def test_four_codes_of_a_class_hide_it_better_than_random_slices_do_even_if_a_batch_lacks_classes(
    classes, per_batch, steps
):
    losses = small(), FairLoss()
    probed, random = (leak_after_training(loss, classes, per_batch, 4, steps) - 1 / classes for loss in losses)
    assert probed < 0.6 * random
    assert not list(losses[0].parameters())


@pytest.mark.parametrize("objective", [USWB(), SWB([1, 2, 3]), MFSWB(), SMFSWB(), USMFSWB(), ESMFSWB()], ids=type)
def test_every_objective_pulls_a_class_that_lies_apart_towards_the_prior(objective):
    loss, groups = small(objective=objective), torch.arange(60) % 3
    shift = torch.zeros(8).index_fill(0, torch.tensor(0), 2.0).requires_grad_()
    for _ in range(15):
        value = loss(torch.randn(60, 8) + (groups == 0)[:, None] * shift, groups)
    (gradient,) = torch.autograd.grad(value, shift)
    assert gradient[0] > 0.8 * gradient.norm()


def test_the_state_is_saved_whole_and_only_training_changes_it():
    codes, groups, loss, restored = torch.randn(30, 6), torch.arange(30) // 12, small(), small()
    loss(codes, groups)
    restored.load_state_dict(loss.state_dict())
    twins = [restored, pickle.loads(pickle.dumps(loss))]
    before = copy.deepcopy(loss.state_dict())
    loss.eval()(codes, groups)
    with torch.inference_mode():
        loss.train()(codes, groups)
    assert_close(loss.state_dict(), before, rtol=0, atol=0)
    for each in (loss, *twins):
        torch.manual_seed(0)
        each(codes, groups)
    assert not torch.equal(loss.slicer.probe.weights, before["slicer.probe.weights"])
    assert_close([twin.state_dict() for twin in twins], [loss.state_dict()] * 2, rtol=0, atol=0)


def test_a_probe_that_validation_built_trains_and_an_overflow_or_mixed_precision_leaves_no_trace():
    loss, groups = small(prior=Gaussian(3)), torch.arange(8) % 2
    with torch.inference_mode():
        loss.eval()(torch.randn(8, 3), groups)
    loss.train()(torch.full((8, 3), torch.inf), groups)
    codes = torch.randn(8, 3, requires_grad=True)
    with torch.autocast("cpu", torch.bfloat16):
        sum(loss(codes.bfloat16(), groups) for _ in range(2)).backward()
    assert codes.grad.isfinite().all()
    assert codes.grad.any()
    assert loss.slicer.probe.filled.sum() == 16


def test_refusals():
    loss = small()
    loss(torch.randn(4, 3), torch.arange(4) % 2)
    with pytest.raises(InputError, match="the probe has learnt from 3"):
        loss(torch.randn(4, 5), torch.arange(4) % 2)
    with pytest.raises(InputError, match="must be a ProbeSlices"):
        FairLoss(slicer=LearnedSlices())
    with pytest.raises(InputError, match="memory must be 2 to"):
        ProbeSlices(memory=0)
