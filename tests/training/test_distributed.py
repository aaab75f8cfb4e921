"""Real processes over gloo."""

import runpy
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import torch
from helpers import TINY, free_port, python, scores, weights
from torch.testing import assert_close

from fairswae import InputError, load
from fairswae.data import Digits
from fairswae.training import refusals

pytestmark = pytest.mark.usefixtures("warm")
SCRIPT = Path(__file__).with_name("ddp_gradients.py")
FIRST, SECOND = (Path(f"checkpoints/quickstart/version_{n}") for n in range(2))


def test_two_torchrun_nodes_get_the_gradients_and_scores_of_one_process():
    launch = [sys.executable, "-m", "torch.distributed.run", "--nnodes=2", "--nproc_per_node=1"]
    launch += ["--master_addr=127.0.0.1", f"--master_port={free_port()}"]
    nodes = [subprocess.Popen([*launch, f"--node_rank={rank}", SCRIPT, "two.pt"]) for rank in range(2)]
    try:
        gradients, alone = runpy.run_path(str(SCRIPT))["results"](1)
        assert [node.wait(300) for node in nodes] == [0, 0]
    finally:
        for node in nodes:
            node.terminate()
    shared_gradients, shared = torch.load("two.pt", weights_only=True)
    assert_close(shared_gradients, gradients, rtol=0, atol=1e-9)
    assert (shared["images"], sum(shared["latent_counts"])) == (101, 101)
    for name in ("rl", "rl_mean_image", "f_latent", "w_latent", "class_accuracy"):
        assert shared[name] == pytest.approx(alone[name], abs=1e-9)


def test_the_quickstart_needs_no_flag_but_the_number_of_devices(cli):
    """Three steps, since at its full rate the recipe makes a rounding error a thousand times larger within ten."""
    flags = ["fit", "--config=quickstart", "--trainer.max_steps=3", "--model.score_samples=100"]
    cli(*flags)
    result = python("-m", "train", *flags, "--trainer.devices=2")
    assert result.returncode == 0, result.stderr
    assert [line for line in result.stderr.splitlines() if not line.startswith(("warning: reconstr", "Training"))] in (
        [],
        [""],
    )
    assert sorted(FIRST.parent.iterdir()) == [FIRST, SECOND]
    images = next(iter(Digits().loader("test"))).images
    assert_close(load(SECOND).encode(images), load(FIRST).encode(images), rtol=0, atol=1e-3)
    assert scores(SECOND)["images"] == 1000


@pytest.mark.parametrize("rank", [0, 1])
def test_an_error_on_one_rank_ends_all(rank):
    """A rank that lived on would keep the output open, and this test waiting."""
    Path("faulty.py").write_text(
        "import torch\n"
        "class Objective(torch.nn.Module):\n"
        "    def forward(self, costs):\n"
        f"        assert torch.distributed.get_rank() != {rank}, 'one rank fails'\n"
        "        return costs.mean()\n"
    )
    result = python("-m", "train", "fit", *TINY, "--model.objective=faulty.Objective", "--trainer.devices=2")
    assert result.returncode != 0
    assert "one rank fails" in result.stderr


def test_sigterm_stops_two_ranks_and_one_process_carries_on(cli):
    flags = [*TINY, "--trainer.max_steps=100000", "--model.schedule=null", "--model.kappa2_warmup=0"]
    flags += ["--trainer.precision=64"]
    command = [sys.executable, "-m", "train", "fit", *flags, "--trainer.devices=2", "--trainer.val_check_interval=20"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        deadline = time.monotonic() + 200
        while not (FIRST / "latent.png").exists() and process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.02)
        process.send_signal(signal.SIGTERM)
        assert "--ckpt_path" in process.communicate(timeout=100)[1]
    assert process.returncode == 128 + signal.SIGTERM
    end = f"--trainer.max_steps={torch.load(FIRST / 'last.ckpt', weights_only=True)['global_step'] + 3}"
    cli("fit", "--ckpt_path", FIRST, end)
    cli("fit", *flags, end)
    assert_close(weights(FIRST / "last.ckpt"), weights(SECOND / "last.ckpt"), rtol=0, atol=1e-6)


FORKED = """
import pytest
import torch
from lightning.pytorch import Trainer
from fairswae import FairSWAE
from fairswae.data import Digits

def trained(devices, **known):
    torch.manual_seed(0)
    model = FairSWAE(optimizer=lambda parameters: torch.optim.SGD(parameters, 0.1), flow_steps=2, **known).double()
    options = dict(max_steps=2, logger=False, enable_checkpointing=False, precision="64-true", accelerator="cpu")
    trainer = Trainer(devices=devices, strategy="ddp_fork" if devices > 1 else "auto", **options)
    trainer.fit(model, Digits(batch_size=200))
    return model.state_dict()

known = dict(image_shape=(1, 28, 28), class_names=list("0123456789"))
with pytest.raises(Exception, match="must have its layers before fit"):
    trained(2)
torch.testing.assert_close(trained(2, **known), trained(1, **known))
"""


def test_forked_ranks_hand_back_the_trained_weights_or_refuse():
    result = python("-c", FORKED)
    assert result.returncode == 0, result.stderr


def test_unsynchronised_batch_norm_is_refused_on_several_ranks(monkeypatch):
    monkeypatch.setattr(refusals, "rank_and_size", lambda: (0, 2))
    network = torch.nn.Sequential(torch.nn.BatchNorm2d(3))
    with pytest.raises(InputError, match="sync_batchnorm"):
        refusals.check_batch_norm(network)
    refusals.check_batch_norm(torch.nn.SyncBatchNorm.convert_sync_batchnorm(network))
