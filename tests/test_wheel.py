"""The built wheel, installed in an environment that has the dependencies but cannot see the checkout."""

import json
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import numpy as np
from helpers import ROOT, TINY, python
from PIL import Image

COMMANDS = """
import fairswae
from fairswae.cli import main
assert "clean" in fairswae.__file__
assert main("evaluate checkpoints/quickstart/version_0 --output report --features pixels --samples 100".split()) == 0
assert main("average a.npy b.npy --output mean.ply".split()) == 0
assert main("harmonize 0.png 1.png 2.png --output new.png".split()) == 0
"""


def test_the_wheel_is_whole_and_runs_outside_the_checkout():
    assert python("-m", "pip", "wheel", "--no-deps", "--no-build-isolation", "--no-index", ROOT).returncode == 0
    (wheel,) = Path().glob("fairswae-*.whl")
    tracked = [path for folder in ("src/fairswae", "configs") for path in (ROOT / folder).rglob("*") if path.is_file()]
    wanted = {
        path.relative_to(ROOT).as_posix().removeprefix("src/fairswae/") for path in tracked if path.suffix != ".pyc"
    }
    with zipfile.ZipFile(wheel) as archive:
        assert {f"fairswae/{name}" for name in [*wanted, "py.typed"]} | {"train.py"} <= set(archive.namelist())

    venv.create("clean", symlinks=sys.platform != "win32")
    paths = sysconfig.get_paths("venv", {"base": Path("clean").absolute(), "platbase": Path("clean").absolute()})
    clean = Path(paths["scripts"], Path(sys.executable).name)
    assert python("-m", "pip", "--python", clean, "install", "--no-deps", "--no-index", wheel).returncode == 0
    Path(paths["purelib"], "dependencies.pth").write_text(sysconfig.get_path("purelib"))

    rng = np.random.default_rng(0)
    for number, name in enumerate("abc"):
        np.save(name, rng.normal(number, size=(30, 3)))
        Image.fromarray(rng.integers(60 * number, 120 + 60 * number, (8, 8, 3), dtype=np.uint8)).save(f"{number}.png")
    for command in (
        [clean.with_name("fairswae"), "--version"],
        [clean, "-m", "train", "fit", *TINY],
        [clean, "-c", COMMANDS],
    ):
        result = subprocess.run(command, capture_output=True, text=True, timeout=300)
        assert result.returncode == 0, result.stderr
    assert json.loads(Path("report/metrics.json").read_text())[0]["w_images"] > 0
    assert all(Path(name).stat().st_size for name in ("report/report.html", "mean.ply", "new.png"))
