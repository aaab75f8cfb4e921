import html
import os
import re
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import torch

from fairswae.evaluation import evaluate
from fairswae.reports.class_charts import class_figure, class_scores
from fairswae.reports.figures import paper_style
from fairswae.reports.pictures import reconstructions_figure

LONG = "great white shark, also called Carcharodon carcharias or man-eater"
BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
FLAGS = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
FLAGS += ["--disable-component-update", "--disable-sync", "--dump-dom"]
# The report allows no script, so a page around it does the measuring. A frame can be narrower than a window.
FRAMES = """<body onload="document.title = [...document.querySelectorAll('iframe')].map(frame => {{
  const page = frame.contentDocument, images = [...page.images];
  page.querySelectorAll('details').forEach(part => part.open = true);
  const root = page.documentElement, shown = images.filter(image => image.naturalWidth && image.width > 280);
  return [root.scrollWidth - root.clientWidth, shown.length].join(' ');
}}).join(' ')"><iframe width="360" srcdoc="{0}"></iframe><iframe width="1280" srcdoc="{0}"></iframe>"""


def texts(path):
    return [text.text for text in ElementTree.parse(path).iterfind(".//{*}text")]


@pytest.fixture(scope="module")
def hundred_classes(tmp_path_factory):
    """A report on 100 classes of coloured tiles, of which the one with a long name is never drawn."""
    folder, generator = tmp_path_factory.mktemp("hundred"), torch.Generator().manual_seed(0)
    tiles, names = (
        torch.rand(100, 1, 3, 2, 2, generator=generator),
        [LONG, "x" * 80, *map("class {}".format, range(98))],
    )
    images = 0.9 * tiles + 0.1 * torch.rand(100, 26, 3, 2, 2, generator=generator)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FAIRSWAE_CACHE", str(folder / "cache"))
        real, generated = dict(zip(names, images[:, :6], strict=True)), images[1:, 6:].flatten(0, 1)
        evaluate({"a_long_name_" * 6: generated}, folder, real=real, features=torch.nn.Flatten(), samples=1980)
    return folder


def test_every_figure_is_a_pdf_and_an_svg_one_column_wide_with_whole_names(hundred_classes):
    figures = hundred_classes / "figures"
    stems = {path.stem for path in figures.glob("*.svg")}
    assert (
        stems == {path.stem for path in figures.glob("*.pdf")} > {"class_shares", "class_coverage", "class_distances"}
    )
    for stem in stems:
        pdf, svg = (figures / f"{stem}.pdf").read_bytes(), (figures / f"{stem}.svg").read_text("utf-8")
        width, height = map(float, re.search(rb"/MediaBox \[ 0 0 (\S+) (\S+) \]", pdf).groups())
        assert (width / 72 < 3.5, height / 72 < 9, b"/Type3" in pdf) == (True, True, False)
        assert min(map(float, re.findall(r"font(?:-size)?: ([\d.]+)px", svg))) >= 7
    labels = texts(figures / "class_coverage.svg")
    assert {"Coverage", "Class (25 of 100)"} <= set(labels)
    for figure in (figures / "class_coverage.svg", next(figures.glob("worst_class*.svg"))):
        assert LONG.replace(" ", "") in "".join(texts(figure)).replace(" ", "")


@pytest.mark.parametrize(
    "names", [["automobile", "cat"] * 5, ["WOMEN WITH MAKEUP ON", "MEN"] * 3, ["W" * 30, "猫"], ["$1", " "]]
)
@pytest.mark.parametrize("shape", [(3, 32, 32), (1, 20, 64)])
def test_no_label_of_a_row_of_images_is_cut_off(names, shape):
    images = torch.rand(len(names), *shape)
    with paper_style():
        figure = reconstructions_figure(images, images, names)
        figure.draw_without_rendering()
        drawn = figure.get_tightbbox()
    assert (drawn.min >= 0).all()
    assert (drawn.max <= figure.get_size_inches()).all()


@pytest.mark.skipif(BROWSER is None, reason="no Chromium is installed")
def test_the_page_fits_a_phone_and_a_desktop_and_shows_every_figure(hundred_classes, tmp_path):
    page = (hundred_classes / "report.html").read_text("utf-8")
    Path("frames.html").write_text(FRAMES.format(html.escape(page)), "utf-8")
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        BROWSER,
        *FLAGS,
        *as_root,
        f"--user-data-dir={tmp_path / 'profile'}",
        (tmp_path / "frames.html").as_uri(),
    ]
    shown = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=240, check=True).stdout
    figures = len(list(hundred_classes.glob("figures/*.svg")))
    assert re.search("<title>(.*?)</title>", shown)[1] == f"0 {figures} 0 {figures}"
    assert all(f">class {number}<" in page for number in range(98))


def test_error_bars_are_the_spread_over_seeds(variant):
    report = evaluate([variant("grid", seed) for seed in range(3)], "out", features="pixels", samples=40)
    (section,) = report.sections
    bars = class_figure(section, class_scores(section)["class_distances"]).axes[0].collections[0].get_segments()
    distances = np.array([run["image_distances"] for run in report.results])
    assert np.array(bars)[..., 0].mean(1) == pytest.approx(distances.mean(0))
    assert np.diff(np.array(bars)[..., 0])[:, 0] == pytest.approx(2 * distances.std(0, ddof=1))


def test_a_new_report_removes_the_last_ones_figures_and_no_other_file(digits, real):
    evaluate({"old": digits[0, 20:40]}, "out", real=real, features="pixels")
    for name in ("samples_1_old.pdf", "mine.pdf"):
        Path("out/figures", name).touch()
    evaluate({"new": digits[0, 20:40]}, "out", real=real, features="pixels")
    assert [path.name for path in Path("out/figures").glob("*.pdf")] == ["mine.pdf"]
