import copy

import pytest
import torch
from torch import nn
from torch.testing import assert_close

from fairswae.training import MuonAdamW

against_torch = pytest.mark.skipif(not hasattr(torch.optim, "Muon"), reason="this torch has no Muon to compare with")


@against_torch
@pytest.mark.parametrize("shape", [(32, 32), (24, 40), (40, 24)])
def test_each_rule_equals_torchs_own(shape):
    ours = [nn.Parameter(torch.randn(size)) for size in (shape, shape, (2, 32), (32,), (16, 16, 3, 3))]
    start, theirs = copy.deepcopy(ours), copy.deepcopy(ours)
    optimizers = [
        MuonAdamW(ours, lr=0.02, adamw_share=0.5, weight_decay=0.3),
        torch.optim.Muon(theirs[:2], lr=0.02, weight_decay=0.3, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(theirs[2:], lr=0.01, betas=(0.9, 0.99), weight_decay=0),
    ]
    for _ in range(4):
        for a, b in zip(ours, theirs, strict=True):
            a.grad = torch.randn_like(a)
            b.grad = a.grad.clone()
        for optimizer in optimizers:
            optimizer.step()
    assert_close(ours[2:], theirs[2:])
    for a, b, before in zip(ours[:2], theirs, start, strict=False):
        assert (a - b).norm() < 0.03 * (b - before).norm()  # torch iterates in bfloat16


def test_a_zero_gradient_moves_nothing():
    weight = nn.Parameter(torch.ones(16, 16))
    weight.grad = torch.zeros(16, 16)
    MuonAdamW([weight], weight_decay=0).step()
    assert (weight == 1).all()


@against_torch
@pytest.mark.parametrize("shape", [(16, 24, 3, 3), (40, 16, 1, 1)])
def test_a_kernel_moves_as_torchs_muon_moves_its_matrix(shape):
    start = torch.randn(shape).contiguous(memory_format=torch.channels_last)
    ours, theirs = nn.Parameter(start.clone()), nn.Parameter(start.flatten(1).clone())
    optimizers = [
        MuonAdamW([ours], lr=0.02, weight_decay=0.3, convolutions=True),
        torch.optim.Muon([theirs], lr=0.02, weight_decay=0.3, adjust_lr_fn="match_rms_adamw"),
    ]
    for _ in range(4):
        ours.grad = torch.randn_like(ours)
        theirs.grad = ours.grad.flatten(1).clone()
        for optimizer in optimizers:
            optimizer.step()
    assert (ours.flatten(1) - theirs).norm() < 0.03 * (theirs - start.flatten(1)).norm()


@pytest.mark.parametrize("layout", [torch.contiguous_format, torch.channels_last], ids=["fused", "mixed layouts"])
def test_the_adamw_part_is_right_however_a_gradient_is_laid_out(layout):
    ours = nn.Parameter(torch.randn(4, 3, 2, 2))
    theirs = copy.deepcopy(ours)
    optimizers = [
        MuonAdamW([ours], lr=0.1, adamw_share=1),
        torch.optim.AdamW([theirs], lr=0.1, betas=(0.9, 0.99), weight_decay=0, foreach=False),
    ]
    for _ in range(3):
        theirs.grad = torch.randn_like(theirs)
        ours.grad = theirs.grad.clone(memory_format=layout)
        for optimizer in optimizers:
            optimizer.step()
    assert_close(ours, theirs)


@pytest.mark.parametrize(
    "given",
    [{"eps": 0.5}, {"amsgrad": True}, {"maximize": True}, {"foreach": True}, {"fused": True}, {"fused": False}],
    ids=str,
)
def test_adamws_own_arguments_act_as_they_do_there(given):
    ours = nn.Parameter(torch.randn(5))
    theirs = copy.deepcopy(ours)
    shared = {"lr": 0.1, "betas": (0.5, 0.5), "weight_decay": 0} | given
    optimizers = [MuonAdamW([ours], adamw_share=1, **shared), torch.optim.AdamW([theirs], **shared)]
    for step in range(4):
        ours.grad = torch.randn(5) / 3**step  # shrinking, so that amsgrad matters
        theirs.grad = ours.grad.clone()
        for optimizer in optimizers:
            optimizer.step()
    assert_close(ours, theirs)


def test_maximize_turns_a_matrix_round_too():
    weights, gradient = [nn.Parameter(torch.zeros(16, 16)) for _ in range(2)], torch.randn(16, 16)
    for weight, maximize in zip(weights, (False, True), strict=True):
        weight.grad = gradient.clone()
        MuonAdamW([weight], maximize=maximize).step()
    assert (weights[1] * gradient).sum() > 0
    assert_close(weights[0], -weights[1])


def test_a_state_that_lacks_the_newer_settings_steps_on_alike():
    weights = [nn.Parameter(torch.ones(4)) for _ in range(2)]
    optimizers = [MuonAdamW([weight]) for weight in weights]
    state = optimizers[0].state_dict()
    released = ("params", "lr", "momentum", "betas", "weight_decay", "adamw_share")
    optimizers[0].load_state_dict(state | {"param_groups": [{k: state["param_groups"][0][k] for k in released}]})
    for weight, optimizer in zip(weights, optimizers, strict=True):
        weight.grad = torch.arange(4.0)
        optimizer.step()
    assert weights[0].tolist() == weights[1].tolist() != [1] * 4
