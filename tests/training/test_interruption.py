import errno
import multiprocessing
import os
import signal
from pathlib import Path

import pytest
import torch
from helpers import TINY, python, weights, write_images
from lightning.pytorch import Callback, Trainer
from torch import nn
from torch.testing import assert_close

from fairswae import FairSWAE, load
from fairswae.autoencoder.networks import FourierDecoder
from fairswae.data import ImageData
from fairswae.data.sets import ImageSet
from fairswae.sliced import RadialBall
from fairswae.training import RunCheckpoints, WarmupDecay


class Streamed(ImageSet):
    """Not in memory, and randomly transformed."""

    labels = torch.arange(30) % 2

    def take(self, indices, seeds):
        noise = [torch.rand(1, 3, 3, generator=torch.Generator().manual_seed(int(seed))) for seed in seeds]
        return (torch.stack(noise) + indices.view(-1, 1, 1, 1) / 30) / 2


class Data(ImageData):
    def read(self):
        return ["a", "b"], {"train": Streamed(), "test": Streamed()}


class Signal(Callback):
    def __init__(self, batch, number):
        self.batch, self.number, self.seen = batch, number, 0

    def on_train_batch_start(self, *_):
        self.seen += 1
        if self.seen == self.batch:
            os.kill(os.getpid(), self.number)


def fit(folder, workers=0, stop=None, resume=False, number=signal.SIGTERM, **options):
    """Three epochs of four batches, with dropout and a sampled prior, so that every random source counts."""
    torch.manual_seed(99 if resume else 0)
    encoder = nn.Sequential(nn.Flatten(), nn.Dropout(0.2), nn.Linear(9, 2))
    parts = {"prior": RadialBall(exact=False), "schedule": WarmupDecay(0.2), "kappa2_warmup": 0.8, "flow_steps": 2}
    model = FairSWAE(encoder, FourierDecoder(4, 1, 2), **parts)
    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    callbacks = [RunCheckpoints(), Signal(stop, number)]
    trainer = Trainer(accelerator="cpu", default_root_dir=folder, callbacks=callbacks, **quiet, **options)
    trainer.fit(model, Data(batch_size=6, num_workers=workers), ckpt_path=f"{folder}/last.ckpt" if resume else None)
    return weights(f"{folder}/last.ckpt") | {"steps": torch.tensor(trainer.global_step)}


@pytest.mark.parametrize(
    ("stops", "workers", "options"),
    [
        *(([stop], 0, {"max_epochs": 3}) for stop in (1, 3, 4, 5, 8, 11, 12)),
        *((stops, 0, {"max_epochs": 3}) for stops in ([2, 2, 1, 3], [4, 4, 1], [4, 1, 1, 1, 1, 1], [3, 1, 3, 1, 4])),
        ([3, 1, 2], 0, {"max_steps": 11, "val_check_interval": 3, "check_val_every_n_epoch": None}),
        ([5], 0, {"max_epochs": 3, "accumulate_grad_batches": 2}),
        ([6], 2, {"max_epochs": 3}),
        ([4], 2, {"max_steps": 10}),
    ],
)
def test_a_stopped_run_ends_with_the_weights_of_an_uninterrupted_one(stops, workers, options):
    others = set(multiprocessing.active_children())
    for index, stop in enumerate(stops):
        with pytest.raises(SystemExit) as stopped:
            fit("stopped", workers, stop, resume=index > 0, **options)
        assert stopped.value.code == 128 + signal.SIGTERM
    assert_close(fit("stopped", workers, resume=True, **options), fit("whole", **options), rtol=0, atol=0)
    assert set(multiprocessing.active_children()) <= others


def test_ctrl_c_saves_too_and_gives_the_handler_back(ctrl_c):
    handler = signal.getsignal(signal.SIGINT)
    with pytest.raises(SystemExit) as stopped:
        fit("run", stop=2, number=signal.SIGINT, max_epochs=3)
    assert stopped.value.code == 130
    assert torch.load("run/last.ckpt", weights_only=True)["global_step"] == 2
    assert signal.getsignal(signal.SIGINT) is handler


def test_a_full_disk_leaves_the_previous_checkpoint(cli, run, monkeypatch):
    before, write = (run / "last.ckpt").read_bytes(), Path.write_bytes

    def fill(path, content):
        if path.suffix != ".ckpt":
            return write(path, content)
        write(path, content[:100])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill)
    cli("fit", "--ckpt_path", run, "--trainer.max_steps=61", fails="last.ckpt: No space left")
    assert (run / "last.ckpt").read_bytes() == before
    assert not list(run.glob(".*"))


def test_sigkill_during_a_save_leaves_the_previous_checkpoint(run, warm):
    code = (
        "import os, pathlib, sys\n"
        "from fairswae.cli import main\n"
        "write = pathlib.Path.write_bytes\n"
        "def die(path, content):\n"
        "    write(path, content[:100] if path.suffix == '.ckpt' else content)\n"
        "    if path.suffix == '.ckpt': os.kill(os.getpid(), 9)\n"
        "pathlib.Path.write_bytes = die\n"
        "main(sys.argv[1:])"
    )
    before = load(run).weights_digest()
    assert python("-c", code, "fit", "--ckpt_path", run, "--trainer.max_steps=61").returncode == -signal.SIGKILL
    assert load(run).weights_digest() == before


@pytest.mark.parametrize(("method", "name"), [("forkserver", "SIGTERM"), ("spawn", "SIGUSR1")])
def test_a_signal_to_every_process_saves_the_run_however_workers_start(method, name):
    write_images("pictures")
    data = ["--data=ImageFolder", "--data.root=pictures", "--data.memory_gb=0", "--data.num_workers=1"]
    script, job = Path(__file__).with_name("whole_job.py"), {"SLURM_JOB_ID": "1", "PATH": ""}
    done = python(script, method, name, "fit", *TINY, *data, start_new_session=True, env=os.environ | job)
    assert done.returncode == 128 + getattr(signal, name), done.stderr
    assert "Traceback" not in done.stderr
    assert torch.load("checkpoints/quickstart/version_0/last.ckpt", weights_only=True)["global_step"] == 2
