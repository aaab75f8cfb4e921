import csv
from pathlib import Path
from typing import ClassVar

import pytest
import torch
from helpers import scores, write_images

from fairswae import InputError
from fairswae._support import torch_files
from fairswae.evaluation import Score, ScoreFamily, evaluate
from fairswae.metrics import Extractor

OWN = """
from fairswae.evaluation import Score, ScoreFamily

class Ink(ScoreFamily):
    scores = {"ink_gap": Score("how much brighter than real images", title="Ink & gap")}

    def compute(self, generated, real):
        return {"ink_gap": generated.pixels.mean() - real.pixels.mean()}
"""


class Brightness(ScoreFamily):
    scores: ClassVar = {"brightness": Score("the mean pixel", best=max)}
    calls: ClassVar = []

    def __init__(self, power=1):
        self.power = power

    def compute(self, generated, real):
        self.calls.append(self.power)
        return {"brightness": generated.pixels.pow(self.power).mean()}


def report(*families, features="pixels"):
    real = torch.rand(40, 1, 4, 4, generator=torch.Generator().manual_seed(0)), torch.arange(40) % 2
    made = torch.rand(40, 1, 4, 4, generator=torch.Generator().manual_seed(1))
    return evaluate({"dim": made / 2, "lit": made.sqrt()}, "out", real=real, features=features, scores=families)


def test_a_users_family_reaches_every_output(cli):
    Path("own_scores.py").write_text(OWN)
    write_images("real")
    printed = cli("evaluate", "real/1", "--real=real", "-o", "out", "--features=pixels", "--scores=own_scores.Ink").out
    (value,) = (result["ink_gap"] for result in scores("out"))
    assert -0.1 < value < -0.02, "a one has less ink than other digits"
    with Path("out/scores.csv").open(newline="") as file:
        assert float(next(csv.DictReader(file))["ink_gap"]) == value
    page, latex = (Path("out", name).read_text(encoding="utf-8") for name in ("report.html", "table.tex"))
    for text, title in [(printed, "Ink & gap"), (page, "Ink &amp; gap"), (latex, r"Ink \& gap")]:
        assert title in text
        assert f"{value:.5f}" in text


def test_a_family_is_ranked_and_is_cached_apart_by_its_settings():
    assert "brightness" not in report().results[0]
    (section,) = report(Brightness()).sections
    assert [section.cell(group, "brightness").best for group in section.groups] == [False, True]
    assert report(Brightness()).results[0]["brightness"] == pytest.approx(1 / 4, abs=0.02)
    assert report(Brightness(2)).results[0]["brightness"] == pytest.approx(1 / 12, abs=0.01)
    assert Brightness.calls == [1, 1, 2, 2]


def test_a_faulty_family_is_named():
    class Taken(ScoreFamily):
        scores: ClassVar = {"recall": Score("")}

    class Many(Brightness):
        def compute(self, generated, real):
            return {"brightness": generated.pixels.mean((1, 2, 3))}

    for family, message in [(Taken(), "'recall' is in use"), ("absent.Ink", "cannot make"), ("torch.nn.ReLU", "is no")]:
        with pytest.raises(InputError, match=message):
            report(family)
    assert "Many.compute must give one number for brightness" in str(report(Many()).failures["dim"])


def test_an_extractor_needs_nothing_but_extract():
    class Corner(Extractor):
        def __init__(self, side):
            super().__init__()
            self.side = side

        def extract(self, images):
            return images[:, 0, : self.side, : self.side].flatten(1).float()

    small, large = (report(features=Corner(side)).results[0]["w_images"] for side in (1, 2))
    assert large > 3 * small, "four features, and not the cached one"


def test_a_checkpoint_is_read_once(run, monkeypatch):
    read = []
    monkeypatch.setattr(
        "fairswae.training.checkpoints.files.load_tensors",
        lambda path: read.append(path) or torch_files.load_tensors(path),
    )
    assert evaluate(run, "out", features="pixels", samples=20).results
    assert len(read) == 1
