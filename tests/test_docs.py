"""The manual's examples. `bash` and `python` blocks run; `sh` blocks are too large to, so their flags are checked."""

import json
import re
import shlex
import shutil
import sys
from pathlib import Path
from pkgutil import resolve_name
from types import ModuleType

import numpy as np
import pytest
from helpers import ROOT, TINY, write_images
from PIL import Image
from tables import people

from fairswae.config.packaged import read_config
from fairswae.data.clouds import write_cloud
from fairswae.studies.plan import read_study

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


@pytest.fixture
def files(run):
    """What the examples take for granted."""
    for version in ("version_0", "version_1"):
        shutil.copytree(run, Path("checkpoints/quickstart", version))
    write_images("my_images")
    Path("my_images/2").rename("my_images/night")
    rows = [f"{path.as_posix()},{path.parent.name}" for path in sorted(Path("my_images").glob("*/*"))]
    Path("labels.csv").write_text("\n".join(["path,group", *rows]))
    shutil.copytree("my_images/0", "generated")
    people(200).to_csv("people.csv", index=False)
    rng = np.random.default_rng(0)
    for shift, (cloud, photo) in enumerate([("a.ply", "photo"), ("b.obj", "first"), ("c.xyz", "second")]):
        write_cloud(cloud, rng.normal(shift, size=(60, 3)))
        Image.fromarray(rng.integers(50 * shift, 150 + 50 * shift, (12, 12, 3), dtype=np.uint8)).save(f"{photo}.jpg")


def commands(block):
    for line in block.replace("\\\n", " ").splitlines():
        if found := re.search(r"(?:^|\s)(?:fairswae|-m train) (.*)", line.partition("#")[0]):
            yield shlex.split(found[1])


def shrunk(words):
    if words[0] != "fit" or "--config" not in words:
        return words
    config = read_config(words[words.index("--config") + 1])
    small = TINY[-4:] if config["model"]["class_path"] == "FairSWAE" else ["--trainer.max_steps=2"]
    return [*words, *small]


def check_flags(cli, words):
    if words[0] == "fit":
        assert "trainer:" in cli(*words, "--print_config").out
        return
    known = re.findall(r"--[\w-]+", cli(words[0], "--help").out)
    others = [word for word in words if word.startswith("--") and word.partition("=")[0] not in known]
    unknown = [flag for flag in others if not flag.startswith("--data.")]
    if words[0] == "study":  # it hands them on
        check_flags(cli, ["fit", f"--config={read_study(words[1]).config}", *others])
    elif words[0] == "test":  # it takes any key of a config
        check_flags(cli, ["fit", "--config=quickstart", *unknown])
    else:
        assert unknown == []


def blocks(page):
    found = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    return [(language, block) for language, block in found if language in ("python", "yaml") or list(commands(block))]


def test_every_page_that_names_a_command_in_a_block_is_checked():
    having = [page for page in PAGES if re.search(r"^fairswae \w", page.read_text(encoding="utf-8"), re.M)]
    assert len(having) > 10
    assert all(map(blocks, having))


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.stem)
def test_examples_run(page, cli, files):
    namespace = {}
    for language, block in blocks(page):
        named = re.match(r"# (\w+\.(py|yaml))\n", block)
        if named or language == "yaml":
            path = named[1] if named else "example.yaml"
            Path(path).write_text(block, encoding="utf-8")
            if "methods:" in block:
                assert read_study(path).rows
            elif language == "yaml":
                check_flags(cli, ["fit", "--config=quickstart", f"--config={path}"])
        elif language == "python":
            exec(compile(block, page.name, "exec"), namespace)
        for words in commands(block) if language in ("bash", "sh") else []:
            cli(*shrunk(words)) if language == "bash" else check_flags(cli, words)


@each_page
def test_links_and_names_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
    for name in re.findall(r"`(fairswae\.[\w.]+)`", text):
        assert resolve_name(name)


def test_the_notebook_runs(monkeypatch):
    cells = json.loads((ROOT / "docs/from_folder_to_report.ipynb").read_text(encoding="utf-8"))["cells"]
    code = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    assert code.count("1000, 3000") == 1
    monkeypatch.setitem(sys.modules, "__main__", notebook := ModuleType("__main__"))
    exec(code.replace("1000, 3000", "8, 300"), vars(notebook))
    assert [run["name"] for run in json.loads(Path("report/metrics.json").read_text())] == ["plain", "fair", "own"]
