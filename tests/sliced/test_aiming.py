import pickle

import numpy as np
import ot
import pytest
import torch
from scipy.stats import norm
from torch.testing import assert_close

from fairswae import FairLoss
from fairswae.sliced import Gaussian
from fairswae.sliced.aiming import Aims


def test_a_class_is_measured_along_its_earlier_offset_as_pot_would():
    aims, prior, labels = Aims(2.0), Gaussian(5), torch.tensor([2, 0])
    aims.build(3, 5)
    first, second = torch.randn(2, 2, 40, 5) + 3 * torch.eye(2, 5)[:, None]
    assert aims(prior, list(first), labels, 2).tolist() == [0, 0]
    direction = torch.nn.functional.normalize(first[0].mean(0) - first[1].mean(0), dim=0)
    quantiles = norm.ppf((np.arange(200_000) + 0.5) / 200_000)
    wanted = [2 * ot.wasserstein_1d((cloud @ direction).double().numpy(), quantiles, p=2) for cloud in second]
    assert aims(prior, list(second), labels, 2).tolist() == pytest.approx(wanted, rel=1e-3)
    assert not aims.offsets[1].any()


def remaining_offset(aim, classes, per_batch):
    """Classes lie apart in 64 dimensions, and each learns a shift from eight noisy codes at a time."""
    torch.manual_seed(0)
    shifts = (0.3 * torch.randn(classes, 64)).requires_grad_()
    loss, optimizer = FairLoss(aim=aim), torch.optim.SGD([shifts], 0.1 * per_batch)
    for _ in range(40 * classes // per_batch):
        labels = torch.randperm(classes)[:per_batch].repeat_interleave(8)
        optimizer.zero_grad()
        loss(shifts[labels] + torch.randn(len(labels), 64), 7 * labels - 20).backward()
        optimizer.step()
    return float(shifts.detach().square().sum(1).mean())


@pytest.mark.parametrize(("classes", "per_batch"), [(10, 10), (40, 5)])
def test_aiming_brings_classes_together_in_a_large_code_also_if_a_batch_holds_few(classes, per_batch):
    assert remaining_offset(1.0, classes, per_batch) < 0.5 * remaining_offset(0.0, classes, per_batch)


def test_the_state_is_saved_and_only_training_changes_it():
    codes, groups, loss = torch.randn(30, 6), torch.arange(30) // 12, FairLoss(aim=1.0)
    loss(codes + groups[:, None], groups)
    before, twin = loss.aims.offsets.clone(), FairLoss(aim=1.0)
    twin.load_state_dict(loss.state_dict())
    values = []
    for own in (loss, twin, pickle.loads(pickle.dumps(loss)), FairLoss()):
        torch.manual_seed(0)
        values.append(float(own.eval()(codes + groups[:, None], groups)))
    assert values[0] == values[1] == values[2] > values[3]
    assert_close(loss.aims.offsets, before, rtol=0, atol=0)


def test_an_overflow_leaves_no_trace_and_a_bad_weight_is_refused():
    loss, groups = FairLoss(aim=1.0), torch.arange(8) % 2
    loss(torch.full((8, 3), torch.inf), groups)
    assert loss(torch.randn(8, 3), groups).isfinite()
    with pytest.raises(ValueError, match="aim must be zero or more"):
        FairLoss(aim=-1)
