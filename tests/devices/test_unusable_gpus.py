"""torch's answers on machines that we do not have are played here."""

import os
from pathlib import Path

import pytest
import torch
from helpers import TINY

from fairswae import InputError
from fairswae.training.cluster import gpus
from fairswae.training.cluster.launchers import Launcher


@pytest.fixture
def machine(monkeypatch):
    def play(card=(8, 6), init=lambda: None):
        monkeypatch.setattr(torch.version, "cuda", "13.0")
        answers = {"device_count": 1, "get_device_name": "Card", "get_device_capability": card}
        for name, answer in (answers | {"get_arch_list": ["sm_75", "sm_80", "sm_90", "sm_100"]}).items():
            monkeypatch.setattr(torch.cuda, name, lambda *_, answer=answer: answer)
        monkeypatch.setattr(torch.cuda, "init", init)

    return play


def old_driver():
    raise RuntimeError("The NVIDIA driver on your system is too old (found version 12020). Please update your GPU")


@pytest.mark.parametrize(
    ("settings", "cause", "build"),
    [
        ({"card": (7, 0)}, "no code for the Card (compute capability 7.0)", "cu126"),
        ({"card": (12, 0)}, "no code for the Card (compute capability 12.0)", "cu130"),
        ({"init": old_driver}, "too old (found version 12020)", "cu126"),
    ],
)
def test_the_cause_and_the_command_are_named_before_a_run_begins(settings, cause, build, machine, cli):
    machine(**settings)
    assert f"/whl/{build}`" in cli("fit", *TINY, fails=cause).err
    assert not Path("checkpoints").exists()
    gpus.check_gpus("cpu", "")


def test_a_later_card_of_a_generation_passes_but_not_one_for_each_task(machine):
    machine()
    gpus.check_gpus("auto", "")
    with pytest.raises(InputError, match="--ntasks-per-node=4 --gpus-per-node=4, without --gpus-per-task"):
        gpus.check_gpus("auto", "", Launcher("srun", 4, 1))


def test_a_cpu_build_beside_a_gpu_is_told_of(monkeypatch):
    Path("gpus/0000").mkdir(parents=True)
    monkeypatch.setattr(gpus, "DRIVER", Path("gpus"))
    monkeypatch.setattr(torch.version, "cuda", None)
    with pytest.warns(UserWarning, match="is a CPU build"):
        gpus.check_gpus("auto", "")


@pytest.mark.parametrize(("answer", "build"), [("echo 8.6", "cu126"), ("echo 12.0", "cu130"), ("exit 2", "cu126")])
def test_blackwell_is_never_sent_to_the_build_that_lacks_it(answer, build, machine, monkeypatch):
    Path("nvidia-smi").write_text(f"#!/bin/sh\n{answer}\n")
    Path("nvidia-smi").chmod(0o755)
    monkeypatch.setenv("PATH", str(Path.cwd()), prepend=os.pathsep)
    machine(init=old_driver)
    with pytest.raises(InputError, match="Update the driver") as refusal:
        gpus.check_gpus("auto", "")
    assert ("cu126" in str(refusal.value)) == (build == "cu126")

    Path("gpus/0000").mkdir(parents=True)
    monkeypatch.setattr(gpus, "DRIVER", Path("gpus"))
    monkeypatch.setattr(torch.version, "cuda", None)
    with pytest.raises(InputError, match=f"is a CPU build.*{build}`"):
        gpus.check_gpus("cuda", "")
