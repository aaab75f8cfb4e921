import os
import re

import pytest
import torch
from helpers import ROOT, python


@pytest.mark.skipif(
    torch.accelerator.is_available() or not hasattr(torch._C, "_acc"),
    reason="a real GPU runs those tests itself, and an older torch has no devices written in Python",
)
def test_the_tests_for_a_gpu_pass_on_a_stand_in(warm, monkeypatch):
    arguments = ["-q", "-p", "stand_in", "-p", "no:cacheprovider", ROOT / "tests/devices/test_accelerator.py"]
    monkeypatch.setenv("PYTHONPATH", str(ROOT / "tests"), prepend=os.pathsep)
    done = python("-m", "pytest", *arguments)
    assert done.returncode == 0, done.stdout[-5000:] + done.stderr
    assert re.search(r"\d passed", done.stdout)
    assert "skipped" not in done.stdout
