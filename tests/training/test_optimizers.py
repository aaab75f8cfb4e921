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
