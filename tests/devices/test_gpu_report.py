"""The GPU report, from a copy of the checkout, before it ever meets a GPU."""

import shutil
from pathlib import Path

import pytest
import torch
from helpers import ROOT, python

from fairswae.config.packaged import packaged_names, read_config


@pytest.fixture
def report(monkeypatch):
    for name in ("src", "configs", "benchmarks"):
        shutil.copytree(ROOT / name, name, copy_function=shutil.copy2)  # with the compiled files, and their times
    Path("tests").mkdir()
    shutil.copy(ROOT / "tests/stand_in.py", "tests")

    def run(*arguments):
        done = python("-m", "benchmarks.gpu_report", *arguments)
        return done.returncode, Path("gpu_report.md").read_text(encoding="utf-8")

    return run


def test_the_small_form_passes_on_the_cpu(report, warm):
    """The sections that are left out would compare the CPU with itself. The stand-in runs their code."""
    status, text = report(
        "--device=cpu", "bf16", "processes", "features", "regularizer", "speed", "studies", "compiled"
    )
    assert (status, "Failed: 0. Not run: 0." in text) == (0, True), text
    assert "| `fit` over gloo, world size 1: `rl` |" in text
    assert "| `paper/mnist` | 15,000,000 |" in text  # 250 epochs of 60,000


@pytest.mark.skipif(
    torch.accelerator.is_available() or not hasattr(torch._C, "_acc"),
    reason="the stand-in needs a recent torch, and a machine with no other accelerator",
)
def test_the_commands_agree_with_the_cpu_on_the_stand_in_with_tf32(report):
    status, text = report("--device=standin", "tf32", "handover")
    assert (status, text.count("| ok |")) == (0, 13), text
    assert "| `fit`: `rl` | 0.0e+00" not in text, "the stand-in's TF32 has rounded nothing"


def test_it_goes_on_after_a_step_that_fails_crashes_or_hangs(report):
    Path("benchmarks/gpu_report/inputs.py").write_text(
        "import os, time\n"
        "def machine(setting): yield 'Python', 'any'\n"
        "def fails(setting): yield 'first', '', '', 'ok'; raise ValueError('a | b')\n"
        "def crashes(setting): os._exit(7)\n"
        "def hangs(setting): time.sleep(100)\n"
    )
    with Path("benchmarks/gpu_report/plan.py").open("a") as plan:
        plan.write(
            "steps = [Step(name, f'inputs.{name}', (), 3) for name in ('fails', 'crashes', 'hangs', 'machine')]\n"
            "SECTIONS['broken'] = _checks('Broken', '', *steps)\n"
        )
    status, text = report("--device=cpu", "broken")
    assert status == 1
    for piece in ("| first |", r"ValueError: a \| b", "died with status 7", "stopped after 3 seconds", "Failed: 3."):
        assert piece in text
    assert text.count("| Python | any |") == 2
    assert "not run: the time is over" in report("--device=cpu", "broken", "--minutes=0")[1]


def test_it_times_every_config_for_images(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    from benchmarks.gpu_report.plan import IMAGE_CONFIGS

    models = {name: read_config(name)["model"].get("class_path", "FairSWAE") for name in packaged_names()}
    timed = {name for names in IMAGE_CONFIGS for name in names.split()}
    assert timed == {name for name, model in models.items() if model == "FairSWAE"} - {"table"}
