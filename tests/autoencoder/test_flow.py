from pathlib import Path

import ot
import pytest
import torch
from helpers import TINY, scores
from torch.testing import assert_close

from fairswae import load
from fairswae.sliced.flow import SlicedFlow


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_flow_moves_fresh_points_onto_the_target_and_back(dim):
    def lumpy(count):
        return (torch.randn(count, dim) / 2 + 3 * torch.randint(2, (count, 1))).double()

    flow, fresh, target = SlicedFlow(dim, 40 * dim).double(), lumpy(400), torch.rand(400, dim).double()
    assert torch.equal(flow(fresh), fresh)
    flow.fit(lumpy(5000), torch.rand(5000, dim))
    noise = ot.emd2([], [], ot.dist(torch.rand(400, dim).double().numpy(), target.numpy()))
    assert ot.emd2([], [], ot.dist(flow(fresh).numpy(), target.numpy())) < noise + 0.005
    assert_close(flow.inverse(flow(9 * fresh)), 9 * fresh)


def test_codes_that_all_tie_leave_it_finite():
    flow = SlicedFlow(2, 5)
    flow.fit(torch.zeros(9, 2), torch.randn(99, 2))
    assert flow.inverse(flow(torch.randn(9, 2))).isfinite().all()


def test_it_brings_the_codes_to_the_prior_and_changes_no_reconstruction(cli, run):
    cli("fit", *TINY, "--trainer.max_steps=60", "--model.flow_steps=20")
    folder, images = Path("checkpoints/quickstart/version_0"), torch.rand(5, 1, 28, 28)
    plain, flowed = load(run), load(folder)
    assert scores(folder)["w2_latent"] < scores(run)["w2_latent"]
    assert scores(folder)["rl"] == scores(run)["rl"]
    assert not torch.allclose(flowed.encode(images), plain.encode(images), atol=0.01)
    assert_close(flowed.decode(flowed.encode(images)), plain.decode(plain.encode(images)), rtol=0, atol=1e-4)
