import csv
import re
import statistics
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import pytest
import torch
from helpers import scores

from fairswae import FairSWAE
from fairswae.data import Digits
from fairswae.evaluation import evaluate
from fairswae.reports.terminal import print_report

NAMES = ["<b>", "=1+1", "a_b&c", "$x^$", "[red]", "-2", "100%", "é 猫", "\x1b[2J", 'a,"b']


class Renamed(Digits):
    def read(self):
        return NAMES, super().read()[1]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.links = set(), [], []
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.texts.append(text.strip())


def rows(name):
    with Path("out", name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.whole_pictures
def test_names_stay_text_in_html_csv_latex_and_the_terminal(variant, capsys, plots):
    runs = [variant(name, 0, class_names=NAMES, kappa1=kappa) for kappa, name in enumerate(["=1+1", "a_b&c", "[red]"])]
    report = evaluate(runs, "out", features="pixels", samples=40, data=Renamed())
    page = Page("out/report.html")
    assert not page.tags & {"b", "script", "link"}
    assert set(NAMES) <= set(page.texts)
    assert len(page.links) == len(list(Path("out/figures").glob("*.pdf"))) > 10
    assert all(link.startswith("data:image/svg+xml") for link in page.links)
    labels = {text.text for text in ElementTree.parse("out/figures/class_coverage.svg").iterfind(".//{*}text")}
    assert set(NAMES[:8]) | {"=1+1", "a_b&c", "[red]"} <= labels
    assert [row["group"] for row in rows("scores.csv")] == ["'=1+1", "a_b&c", "[red]", "real training images"]
    assert [row["class"] for row in rows("classes.csv")[:10]] == ["'" * (name == "=1+1") + name for name in NAMES]
    latex = Path("out/table.tex").read_text("utf-8")
    assert "\na\\_b\\&c & " in latex
    assert {len(re.findall(r"(?<!\\)&", line)) for line in latex.splitlines() if line.endswith(r"\\")} == {3, 5, 7}
    print_report(report)
    shown = capsys.readouterr().out
    assert "[red]" in shown
    assert "\x1b" not in shown


def test_seeds_are_grouped_and_a_copy_is_no_second_seed(cli, variant):
    fair = [variant("grid", seed) for seed in (1, 2)]
    for seed in (1, 2):
        variant("grid", seed, objective=None)
    shown = cli("evaluate", "study", fair[0], "--output=out", "--features=pixels", "--samples=40").out
    results = scores("out")
    assert [run["group"] for run in results] == [*["grid: es-MFSWB"] * 2, *["grid: SWAE"] * 2, "grid: es-MFSWB"]
    values = [run["w_images"] for run in results]
    assert f"{statistics.mean(values[:2]):.2f} ± {statistics.stdev(values[:2]):.2f}" in shown
    gaps = {row["score"]: row for row in rows("differences.csv")}
    assert float(gaps["w_images"]["difference"]) == pytest.approx((sum(values[2:4]) - sum(values[:2])) / 2)
    assert (gaps["w_images"]["covers"], gaps["f_latent"]["covers"]) == ("images and seeds", "seeds")
    assert [float(row["w_images"]) for row in rows("scores.csv")] == [*values, results[0]["reference"]["w_images"]]


def test_runs_on_different_data_are_not_ranked_together(run, variant):
    other = variant("other", 0) / "last.ckpt"
    checkpoint = torch.load(other, weights_only=True)
    checkpoint["fairswae"]["data"]["init_args"]["split_seed"] = 1
    torch.save(checkpoint, other)
    report = evaluate([run, other], "out", features="pixels", samples=40, split="val")
    assert [len(section.groups) for section in report.sections] == [1, 1]
    assert rows("differences.csv") == []
    assert r"\textbf" not in Path("out/table.tex").read_text("utf-8")


def test_a_collapsed_model_is_marked_and_never_the_best(run, variant):
    blind = variant("blind", 0, kappa2=100.0) / "last.ckpt"
    checkpoint = torch.load(blind, weights_only=True)
    for name, tensor in checkpoint["state_dict"].items():
        tensor *= not name.startswith("encoder")
    torch.save(checkpoint, blind)
    (section,) = evaluate([run, blind, variant("b", 0, kappa2=1.0)], "out", features="pixels", samples=40).sections
    assert section.groups[1].mean("f_latent") == pytest.approx(0)
    assert not section.cell(section.groups[1], "f_latent").best
    assert sum(section.cell(group, "f_latent").best for group in section.groups) == 1
    assert any("blind has collapsed" in note for note in section.notes)
    assert {(gap.group, gap.baseline) for gap in section.differences} == {("b", "quickstart")}
    assert section.groups[1].verdict.text.startswith("It has collapsed")
    assert (section.groups[1].verdict.worst_class, section.groups[1].worst) == (None, "–")


def test_a_run_from_before_an_argument_existed_is_a_seed_of_one_that_has_its_default(variant):
    old, new = variant("grid", 1) / "last.ckpt", variant("grid", 2)
    checkpoint = torch.load(old, weights_only=True)
    for name in ("code_noise", "unshrink"):
        del checkpoint["fairswae"]["model"]["init_args"][name]
    checkpoint["fairswae"]["trainer"]["max_epochs"] = 7
    torch.save(checkpoint, old)
    (section,) = evaluate([old, new], "out", features="pixels", samples=20).sections
    assert [len(group.runs) for group in section.groups] == [2]


def test_an_unfinished_run_says_so_everywhere_and_is_no_seed_of_finished_ones(cli, variant, monkeypatch):
    runs, provenance = [variant("grid", seed) for seed in (1, 2)], FairSWAE.provenance
    monkeypatch.setattr(FairSWAE, "provenance", lambda model: provenance(model) | {"finished": model.seed == 1})
    shown = cli("evaluate", *runs, "--output=out", "--features=pixels", "--samples=20").out
    assert [run["group"] for run in scores("out")] == ["grid", "grid (unfinished, step 60)"]
    assert scores("out")[1]["verdict"].startswith("This run is unfinished")
    files = (Path("out", name).read_text("utf-8") for name in ("report.html", "table.tex", "scores.csv"))
    assert all("grid (unfinished, step 60)" in text for text in (shown, *files))
