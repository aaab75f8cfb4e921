import re
from pathlib import Path

import numpy as np
import ot
import pytest
from cloud_files import CUBE, QUADS, obj, pcd, ply, rows
from helpers import python
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from fairswae.data.clouds import read_cloud
from fairswae.formats.clouds.writing import WRITERS

SHAPE = np.random.default_rng(0).normal(size=(30, 3))
ALONG_X = np.array([1.0, 0, 0])
THREE = ["a.npy", "b.xyz", "c.ply"]


@pytest.fixture(autouse=True)
def clouds(isolated):
    """One shape, moved along x by 0, 1 and 8."""
    np.save("a.npy", SHAPE)
    Path("b.xyz").write_text(rows(SHAPE + ALONG_X))
    Path("c.ply").write_bytes(ply(SHAPE + 8 * ALONG_X, kind="double"))


def in_order(points):
    return points[points[:, 1].argsort()]


def test_the_printed_distances_are_those_of_the_written_file(cli):
    other = np.random.default_rng(1).uniform(-3, 3, (47, 3))
    Path("d.pcd").write_bytes(pcd(np.r_[other, np.full((2, 3), np.nan)], "ascii"))
    shown = cli("average", "a.npy", "--points", 20, "d.pcd", "--output", "new/mean.csv")
    result = np.loadtxt("new/mean.csv", delimiter=",", skiprows=1)
    assert result.shape == (20, 3)
    expected = [ot.emd2([], [], ot.dist(result, cloud)) for cloud in (SHAPE, other)]
    assert_allclose([float(re.search(rf"{name} +(\S+)", shown.out)[1]) for name in ("a.npy", "d.pcd")], expected, 1e-5)
    assert_allclose(*expected, rtol=0.01)
    assert "(exact)" in shown.out
    assert "d.pcd: dropped 2 points" in shown.err  # S4
    assert np.asarray(Image.open("new/mean.preview.png")).std() > 5


@pytest.mark.parametrize(
    ("flags", "shift"),
    [
        ([], 4),
        (["--objective", "es-MFSWB"], 4),
        (["--objective=uswb"], 3),
        (["--objective=MFSWB", "--objective.lam", "0"], 3),
        (["--objective=SWB", "--objective.weights=[1, 0, 3]"], 6),
        (["--objective=my_objectives.Second"], 1),
    ],
)
def test_objectives(cli, monkeypatch, flags, shift):
    monkeypatch.syspath_prepend(Path.cwd())
    Path("my_objectives.py").write_text(
        "from fairswae.objectives import Objective\n"
        "class Second(Objective):\n    def forward(self, costs):\n        return costs[1].mean()\n"
    )
    cli("average", *THREE, "-o", "mean.npy", *flags)
    assert_allclose(in_order(np.load("mean.npy")), in_order(SHAPE + shift * ALONG_X), atol=1e-4)


@pytest.mark.parametrize("suffix", WRITERS)
def test_survey_coordinates_come_back_within_a_millimetre(cli, suffix):  # S5
    Path("east.csv").write_text(rows(SHAPE + 5e6 + ALONG_X, ","))
    Path("west.ply").write_bytes(ply(SHAPE + 5e6 - ALONG_X, [], "binary_big_endian", "double"))
    cli("average", "east.csv", "west.ply", "-o", f"mean{suffix}")
    assert_allclose(in_order(read_cloud(f"mean{suffix}").points) - 5e6, in_order(SHAPE), atol=1e-3)


def test_identical_clouds_return_themselves(cli):
    cli("average", "a.npy", "a.npy", "-o", "mean.npy", "--preview", "look.jpg")
    assert_array_equal(np.load("mean.npy"), SHAPE)
    assert Image.open("look.jpg").format == "JPEG"


def test_flags_override_the_guesses_about_a_table(cli):
    points = np.r_[SHAPE, np.zeros((5, 3))]
    Path("scan.csv").write_text(rows(points[:, [1, 0, 2]], ","))
    cli("average", "scan.csv", "scan.csv", "-o", "mean.npy", "--columns", "2,1,3", "--keep-placeholders")
    assert_array_equal(np.load("mean.npy"), points)


def test_meshes_are_sampled(cli):
    Path("small.obj").write_text(obj(2 * CUBE - 1, QUADS))
    Path("large.obj").write_text(obj(6 * CUBE - 3, QUADS))
    cli("average", "small.obj", "large.obj", "-o", "mean.npy", "--points", 200)
    assert_allclose(np.median(np.abs(np.load("mean.npy")).max(1)), 2, atol=0.05)


def test_a_mesh_gets_as_many_points_as_the_largest_cloud(cli):
    Path("cube.obj").write_text(obj(CUBE, QUADS))
    np.save("scan.npy", read_cloud("cube.obj", 2500, seed=3).points)
    cli("average", "cube.obj", "scan.npy", "-o", "mean.npy", "--seed", 3)
    assert_array_equal(np.load("mean.npy"), np.load("scan.npy"))


def test_distances_that_are_not_proved_exact_say_so(cli, monkeypatch):
    monkeypatch.setattr("fairswae.barycenters.refinement.MAX_EXACT_PAIRS", 10)
    assert "never too low" in cli("average", *THREE, "-o", "mean.ply").out


@pytest.mark.parametrize(("flags", "tall"), [([], [False, True]), (["--up", "Y"], [True]), (["--up=-z"], [False])])
def test_the_preview_stands_a_pole_along_y_upright(cli, flags, tall):
    np.save("pole.npy", np.linspace([0, -1, 0], [0, 1, 0], 50))
    cli("average", "pole.npy", "pole.npy", "-o", "mean.npy", *flags)
    red, _, blue = np.moveaxis(np.asarray(Image.open("mean.preview.png").convert("RGB"), int), 2, 0)
    first = blue > red + 40
    spans = [np.ptp(np.argwhere(view), axis=0) for view in np.array_split(first, len(tall))]
    assert [height > 5 * width for height, width in spans] == tall


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["a.npy", "-o", "mean.ply"], "at least two"),
        (["a.npy", "flat.npy", "-o", "mean.ply"], "a.npy is 3-D and flat.npy is 2-D"),
        (["wide.npy", "wide.npy", "-o", "mean.ply"], "does not hold 5-D"),
        (["a.npy", "cut.ply", "-o", "mean.ply"], "truncated"),
        (["a.npy", "absent.ply", "-o", "mean.ply"], "absent.ply"),
        ([*THREE, "-o", "mean.stl"], "STL holds triangles"),
        ([*THREE, "-o", ""], "must end in one of"),
        ([*THREE, "-o", "c.ply"], "would overwrite the input c.ply"),
        ([*THREE, "-o", "absent/../c.ply"], "would overwrite the input c.ply"),
        ([*THREE, "-o", "soft.ply"], "would overwrite the input c.ply"),
        (["a.npy", "soft.ply", "-o", "c.ply"], "would overwrite the input soft.ply"),
        ([*THREE, "-o", "hard.ply"], "hard.preview.png would overwrite the input c.ply"),
        ([*THREE, "-o", "folder.ply"], "it is a folder"),
        ([*THREE, "-o", "a.npy/mean.ply"], "is not a folder"),
        ([*THREE, "-o", "m" * 250 + ".ply"], "too long"),
        ([*THREE, "-o", "mean.ply", "--preview", "look.doc"], "must end in one of"),
        ([*THREE, "-o", "mean.ply", "--up", "north"], "up must be one of x, y, z"),
        ([*THREE, "-o", "mean.ply", "--points", 0], "above zero"),
        ([*THREE, "-o", "mean.ply", "--points", 10**9], "past the limit"),
        ([*THREE, "-o", "mean.ply", "--objective=fair"], "Choose from"),
        ([*THREE, "-o", "mean.ply", "--objective=null"], "needs an objective"),
        ([*THREE, "-o", "mean.ply", "--objective=absent.Class"], "absent"),
        ([*THREE, "-o", "mean.ply", "--objective=SWB"], "weights"),
        ([*THREE, "-o", "mean.ply", "--objective=SWB", "--objective.weights=[1,2]"], "2 weights for 3"),
        ([*THREE, "-o", "mean.ply", "--objective.lam=2"], "lam"),
    ],
)
def test_mistakes_are_refused_before_the_work(cli, monkeypatch, arguments, message):
    monkeypatch.setattr("fairswae.barycenters.free_support.fair_barycenter", lambda *_, **__: pytest.fail("it began"))
    np.save("flat.npy", SHAPE[:, :2])
    np.save("wide.npy", SHAPE.reshape(-1, 5))
    Path("cut.ply").write_bytes(Path("c.ply").read_bytes()[:400])
    Path("soft.ply").symlink_to("c.ply")
    Path("hard.preview.png").hardlink_to("c.ply")
    Path("folder.ply").mkdir()
    before = {path: path.is_file() and path.read_bytes() for path in Path().iterdir()}
    cli("average", *arguments, fails=message)
    assert {path: path.is_file() and path.read_bytes() for path in Path().iterdir()} == before


def test_help_loads_no_numpy_and_the_work_no_lightning_and_both_show_progress():
    Image.new("RGB", (2, 2), "red").save("red.png")
    script = f"""
import contextlib, sys
from tqdm import tqdm
from fairswae.cli import main
for command in ("average", "harmonize"):
    with contextlib.suppress(SystemExit):
        main([command, "--help"])
assert "numpy" not in sys.modules
begin = tqdm.__init__
tqdm.__init__ = lambda *given, **options: begin(*given, **options | dict(delay=0))
assert main(["average", *{THREE}, "-o", "mean.ply", "--objective=USWB"]) == 0
assert main(["harmonize", "red.png", "red.png", "red.png", "-o", "out.png"]) == 0
assert not [name for name in sys.modules if "lightning" in name]
"""
    done = python("-c", script)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("example:") == 2
    assert all(label in done.stderr for label in ("Reading", "Matching", "Refining", "Fitting the map", "Recolouring"))
