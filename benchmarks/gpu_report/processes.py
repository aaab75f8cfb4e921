"""The commands that start processes of their own."""

import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer

from benchmarks.gpu_report.commands import TRAINED
from benchmarks.gpu_report.document import Row
from benchmarks.gpu_report.inputs import command, compared, fit, scores, short_run
from benchmarks.gpu_report.plan import Setting
from benchmarks.gpu_report.worker import NotRun

GROUP = Path("group.txt")


class NoteGroup(Callback):
    """Writes down what the processes really talk over."""

    def on_train_start(self, trainer: Trainer, model: Any) -> None:
        if trainer.is_global_zero:
            GROUP.write_text(f"{torch.distributed.get_backend()}, world size {trainer.world_size}")


def distributed(setting: Setting) -> Iterator[Row]:
    if setting.device not in ("cuda", "cpu"):
        raise NotRun(f"{setting.device} has no process groups")
    count = torch.cuda.device_count() if setting.device == "cuda" else 1
    flags = ["--name=ddp", "--trainer.strategy=ddp", f"--trainer.devices={count}"]
    flags += [f"--trainer.accelerator={setting.accelerator}", f"--trainer.callbacks+={__name__}.NoteGroup"]
    arguments = [sys.executable, "-m", "fairswae", "fit", *short_run(setting), *flags, "--debug"]
    done = subprocess.run(arguments, capture_output=True, text=True)
    print(done.stderr)
    done.check_returncode()
    alone = fit(setting, "defaults", setting.accelerator)
    together = Path("checkpoints/ddp/version_0")
    yield compared(f"`fit` over {GROUP.read_text()}: `rl`", scores(together)["rl"], scores(alone)["rl"], TRAINED)


def study(setting: Setting) -> Iterator[Row]:
    if setting.device == "standin":
        raise NotRun("other processes do not have the stand-in device")
    Path("study.yaml").write_text(json.dumps({"evaluate": {"features": "pixels", "samples": 50}}))
    command(
        "study", "study.yaml", "--output=study", *short_run(setting), f"--trainer.accelerator={setting.accelerator}"
    )
    (result,) = scores(Path("study/report"))
    yield compared("`study`: `rl`", result["rl"], scores(fit(setting, "defaults", setting.accelerator))["rl"], TRAINED)
