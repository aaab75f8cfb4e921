import subprocess
import sys

import ot
import pytest
import torch
from helpers import free_port
from torch.testing import assert_close

from fairswae import FairLoss, InputError
from fairswae.objectives import SMFSWB, USWB
from fairswae.sliced import Gaussian, SampledPrior

# Each rank holds another number of rows, and group 9 is on one rank only. In the second case one rank has none.
RANKS = """
import sys, torch, torch.distributed as dist
from fairswae import FairLoss

def gradients(wrap, rows, **options):
    torch.manual_seed(0)
    inputs, network = torch.randn(40, 5).double(), torch.nn.Linear(5, 3).double()
    groups = torch.tensor([0, 1, 1] * 12 + [9] * 4)
    torch.manual_seed(rank if options else 0)
    wrapped = wrap(network)
    loss = FairLoss(**options)(wrapped(inputs[rows]), groups[rows])
    loss.backward()
    return [loss.detach(), network.weight.grad, network.bias.grad]

rank = int(sys.argv[1])
dist.init_process_group("gloo", f"tcp://127.0.0.1:{sys.argv[2]}", rank=rank, world_size=2)
for cut in (13, 40):
    own = [slice(cut), slice(cut, None)][rank]
    shared = gradients(torch.nn.parallel.DistributedDataParallel, own, gather_distributed=True)
    torch.testing.assert_close(shared, gradients(lambda network: network, slice(None)), rtol=0, atol=1e-12)
    assert shared[1].abs().min() > 0
dist.destroy_process_group()
"""


def test_equal_groups_get_the_objective_of_pots_distances_whatever_their_numbers_and_order():
    points, codes = torch.randn(50, 1), torch.randn(150, 1) * 2
    groups = torch.tensor([-3, 0, 1000]).repeat(50)
    exact = torch.stack([ot.wasserstein_1d(points[:, 0], codes[start::3, 0], p=2) for start in range(3)])
    for objective, expected in ((USWB(), exact.mean()), (SMFSWB(), exact.max())):
        assert_close(FairLoss(SampledPrior(lambda n: points, dim=1), objective)(codes, groups), expected)


@pytest.mark.parametrize("exact", [True, False])
def test_a_small_group_is_not_blamed_for_its_size(exact):
    seen = []
    loss = FairLoss(Gaussian(8, exact), lambda costs: seen.append(costs.mean(1)) or costs.mean())
    groups = torch.tensor([0] * 200 + [1] * 10)
    for _ in range(50):
        loss(torch.randn(210, 8), groups)
    large, small = torch.stack(seen).mean(0)
    unexcused = Gaussian(8).costs([torch.randn(10, 8) for _ in range(50)], torch.eye(8)).mean()
    assert abs(small - large) < 0.25 * (unexcused - large)
    loss(torch.randn(210, 8) + groups[:, None], groups)
    assert seen[-1][1] > 0.4


@pytest.mark.parametrize("groups", [[], [4], [4, 4], [0, 0, 0, 7], [True, False]])
def test_lone_rows_and_absent_groups_give_finite_gradients(groups):
    codes = torch.randn(len(groups), 3, requires_grad=True)
    FairLoss()(codes, torch.tensor(groups).to(torch.long if not groups else None)).backward()
    assert codes.grad.isfinite().all()
    assert codes.grad.any() == bool(groups)


def test_groups_that_do_not_fit_the_codes_are_refused():
    for groups in (torch.zeros(3).long(), torch.zeros(4)):
        with pytest.raises(InputError, match="groups"):
            FairLoss()(torch.randn(4, 2), groups)


def test_two_processes_under_plain_ddp_get_the_gradients_of_one(warm):
    port = free_port()
    ranks = [subprocess.Popen([sys.executable, "-c", RANKS, str(rank), str(port)]) for rank in range(2)]
    try:
        assert [rank.wait(200) for rank in ranks] == [0, 0]
    finally:
        for rank in ranks:
            rank.kill()
