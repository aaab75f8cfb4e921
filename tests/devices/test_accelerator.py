"""What the GPU report leaves out, on an accelerator and against the CPU. test_stand_in.py runs these too."""

from pathlib import Path

import numpy as np
import photo_parts
import pytest
import torch
from helpers import scores, weights, write_images
from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import EMAWeightAveraging
from torch.testing import assert_close

from fairswae import FairLoss, fair_barycenter, load
from fairswae._support.precision import full_precision
from fairswae.barycenters import fixed_support_barycenter
from fairswae.training import MuonAdamW
from fairswae.training.averaging import OnDeviceAveraging

DEVICE = torch.accelerator.current_accelerator() if torch.accelerator.is_available() else None
pytestmark = pytest.mark.skipif(DEVICE is None, reason="there is no GPU")
RUN = Path("checkpoints/tour/version_0")


def fit(cli, *flags):
    printed = cli("fit", *flags, "--name=tour", "--trainer.accelerator=auto", "--trainer.devices=1")
    assert f"{DEVICE.type}:0" in printed.out + printed.err
    return printed.out + printed.err


def on_both(cli, command, *arguments, output):
    for accelerator in ("auto", "cpu"):
        cli(command, RUN, *arguments, f"--output={accelerator}{output}", f"--accelerator={accelerator}")
    return Path(f"auto{output}"), Path(f"cpu{output}")


def test_the_device_refuses_numpy_and_mixed_operands():
    values = torch.tensor([1.0, 2.0], device=DEVICE)
    assert (2 * values).tolist() == [2, 4]
    with pytest.raises(TypeError):
        np.asarray(values)
    with pytest.raises(RuntimeError, match="device"):
        values + torch.ones(2)
    with pytest.raises(RuntimeError, match="device"):
        torch.ones(2)[values.long() - 1]


@pytest.mark.skipif(DEVICE is not None and DEVICE.type == "mps", reason="Apple's GPUs have no TF32")
def test_convolutions_round_by_default_but_not_for_scores():
    images, kernels = torch.randn(16, 64, 16, 16), torch.randn(64, 64, 3, 3)
    exact = torch.conv2d(images.double(), kernels.double())

    def error():
        return float((torch.conv2d(images.to(DEVICE), kernels.to(DEVICE)).cpu() - exact).norm() / exact.norm())

    with full_precision(DEVICE):
        assert error() < 1e-5
    if DEVICE.type != "cuda" or torch.cuda.get_device_capability() >= (8, 0):
        assert error() > 1e-4


def test_a_probe_aims_and_its_rivals_train_and_the_scores_are_the_cpus(cli):
    small = ["--model.encoder.width=16", "--model.decoder.width=16", "--model.slicer.width=16", "--data.batch_size=200"]
    rivals = ["--model.terms=[{class_path: Adversary, init_args: {width: 8}}, {class_path: MMD}]"]
    fit(cli, "--config=invariant", *small, *rivals, "--trainer.max_steps=2", "--model.score_samples=20", "--split=val")
    there = scores(RUN)
    cli("test", f"--ckpt_path={RUN}", "--trainer.accelerator=cpu", "--split=val")
    assert there["rl"] == pytest.approx(scores(RUN)["rl"], rel=1e-3)


def test_the_recipe_for_photographs_trains_and_samples(cli):
    photo_parts.write_network("network")
    write_images("images")
    small = ["--model.encoder.width=4", "--model.decoder.width=2", "--model.prior.dim=4", "--data.image_size=16"]
    short = ["--trainer.max_steps=2", "--trainer.val_check_interval=2", "--model.score_samples=50"]
    network = ["--model.reconstruction.network=network", "--model.reconstruction.size=16", "--data.batch_size=12"]
    assert "add --config gpu" in fit(cli, "--config=natural_images", "--data.root=images", *small, *short, *network)
    model, drawn = load(RUN), []
    assert model.sampler_name == "ClassMixture"
    for device in (DEVICE, "cpu"):
        torch.manual_seed(0)
        drawn.append(model.to(device).sample(5).cpu())
    assert_close(*drawn, atol=1e-4, rtol=0)
    on_both(cli, "sample", "--samples=4", output=".png")
    on_both(cli, "reconstruct", "images/0", output="_pairs.png")


def test_a_table_is_hidden_and_encoded(cli):
    rows = np.random.default_rng(0).integers(0, [50, 3, 2, 2], (400, 4))
    Path("rows.csv").write_text("\n".join(["a,b,group,y", *(f"{a},kind{b},g{g},{y}" for a, b, g, y in rows)]))
    columns = ["--data.csv=rows.csv", "--data.group_column=group", "--data.target_column=y"]
    short = ["--trainer.max_steps=4", "--trainer.val_check_interval=2", "--model.score_samples=50"]
    fit(cli, "--config=table", *columns, *short, "--model.slicer=LearnedSlices")
    assert_close(*map(np.load, on_both(cli, "encode", "rows.csv", output=".npy")), atol=1e-4, rtol=0)


@pytest.mark.parametrize("task", [["gaussian"], ["pointcloud", "--model.points=40"], ["color", "--model.colors=20"]])
def test_the_barycenter_tasks_train(cli, task):
    fit(cli, "--config", *task, "--trainer.max_steps=3", "--trainer.val_check_interval=3")
    assert all(value.isfinite().all() for value in weights(RUN / "last.ckpt").values())
    assert scores(RUN)["W"] > 0


def test_the_solvers_and_the_loss_take_tensors_of_the_device():
    clouds = [torch.randn(20, 2) + shift for shift in (0, 1, 5)]
    there = [cloud.to(DEVICE) for cloud in clouds]
    assert pytest.approx(fair_barycenter(clouds).W, rel=0.02) == fair_barycenter(there).W
    assert float(fixed_support_barycenter(there, there[0], steps=3).sum()) == pytest.approx(1)
    codes = torch.cat(there).requires_grad_()
    FairLoss(aim=1.0)(codes, torch.arange(60) % 7).backward()
    assert codes.grad.device.type == DEVICE.type


def test_muon_and_the_average_of_weights_take_the_steps_that_they_take_on_a_processor():
    class Layers(LightningModule):
        def __init__(self):
            super().__init__()
            torch.manual_seed(0)
            convolution = torch.nn.Conv2d(16, 20, 3).to(memory_format=torch.channels_last)
            self.parts = torch.nn.ModuleList([torch.nn.Linear(16, 24), torch.nn.Linear(30, 18), convolution])

        def training_step(self, batch):
            return sum(weight.mul(9).sin().sum() for weight in self.parameters())

        def configure_optimizers(self):
            return MuonAdamW(self.parameters(), convolutions=True)

    found = []
    for accelerator, averaging in (("cpu", EMAWeightAveraging), ("auto", OnDeviceAveraging)):
        callbacks = [averaging(decay=0.7)]
        trainer = Trainer(accelerator=accelerator, devices=1, max_steps=4, barebones=True, callbacks=callbacks)
        trainer.fit(model := Layers(), [torch.zeros(1)] * 4)
        found.append(model.cpu().state_dict())
    torch.testing.assert_close(*found, atol=1e-5, rtol=1e-3)
