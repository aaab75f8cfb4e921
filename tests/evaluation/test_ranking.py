"""Which candidate a report puts first, and what it says of ties."""

import html
import re
from pathlib import Path

import pytest
import torch

from fairswae.data import FromDataset
from fairswae.evaluation import evaluate
from fairswae.reports.ranking import rank
from fairswae.reports.terminal import print_report

NAMES = ["ant", "bee", "cat", "dog"]
CENTRES = 0.2 + 0.6 * torch.rand(4, 1, 3, 3, generator=torch.Generator().manual_seed(0))
FLAT = torch.nn.Flatten()


def draw(counts, spread=0.05):
    labels = torch.arange(4).repeat_interleave(torch.tensor(counts))
    images = CENTRES[labels] + spread * torch.randn(len(labels), 1, 3, 3)
    return images.clamp(0, 1), [NAMES[label] for label in labels]


def with_ants_for_dogs(count, wrong):
    images, names = draw([count] * 4)
    images[-wrong:] = draw([wrong, 0, 0, 0])[0]
    return images, names


def test_leaving_a_class_out_gains_nothing():
    candidates = {"omits": draw([120, 120, 120, 0]), "tries": with_ants_for_dogs(90, 30)}
    omits, tries = evaluate(candidates, "out", real=draw([60] * 4), features=FLAT).results
    assert omits["conclusion"].startswith("tries is better for the worst class than omits")
    assert (omits["worst_agreement"], omits["w_matched"]) == (None, None)
    assert tries["worst_agreement"] == pytest.approx(2 / 3)


def test_obedience_does_not_make_up_for_images_that_are_unlike_the_real_ones():
    candidates = {
        "noisy": (draw([200] * 4)[0] + 0.09 * torch.tensor([1, -1, 1]), draw([200] * 4)[1]),
        "real": with_ants_for_dogs(200, 30),
    }
    (section,) = evaluate(candidates, "out", real=draw([100] * 4), features=FLAT).sections
    assert section.verdict.startswith("real is better")
    assert "at a cost in its worst class's conditional accuracy" in section.verdict


def test_a_rare_class_is_judged_with_the_help_of_its_training_images():
    def rows(counts):
        return list(zip(*draw(counts, 0.08), strict=True))

    data = FromDataset(rows([200, 200, 200, 36]), test=rows([50, 50, 50, 4]), val_fraction=0)
    found, _ = evaluate([with_ants_for_dogs(100, 40), draw([100] * 4)], "out", real=data, features=FLAT).results
    assert (found["image_counts"][3], found["classifier_counts"][3]) == (4, 40)
    assert found["verdict"].startswith("Class “dog” is served worst, beyond noise: it is not recognised")
    assert all("too few real images of “dog” to judge its coverage" in found[key] for key in ("verdict", "conclusion"))


def test_nine_candidates_are_sorted_with_their_ties_on_one_screen(capsys, monkeypatch):
    good = draw([100] * 4)[0]
    candidates = {f"no dogs {number}": draw([134, 133, 133, 0])[0] for number in range(6)}
    candidates |= {"shifted": good + 0.01, "good": good, "flat": torch.full((400, 1, 3, 3), 0.5)}
    report = evaluate(candidates, "out", real=draw([100] * 4), features=FLAT)
    (section,) = report.sections
    places = rank(section).places
    assert [place.group.label for place in places[:2]] == ["good", "shifted"]
    assert [(place.rank, place.is_tied) for place in places] == [(1, True)] * 2 + [(3, True)] * 6
    assert places[0].is_unbeaten
    assert not any(place.is_unbeaten for place in places[2:])
    assert section.verdict.startswith("good and shifted are tied as the best for the worst class, and good is nearest")
    assert section.verdict.endswith("; flat (collapsed) is not ranked.")
    assert ". " not in section.verdict

    page = html.unescape(Path("out/report.html").read_text("utf-8"))
    first_screen = page[: page.index("<details")]
    assert first_screen.count("<table") == 2
    assert re.findall(r'"rank">(\S*?)[ <]', first_screen) == ["1=", "1=", *["3="] * 6, "–", ""]
    monkeypatch.setattr("fairswae.reports.terminal.PIPE_WIDTH", 80)
    print_report(report)
    assert len(capsys.readouterr().out.splitlines()) <= 24


def test_real_images_have_one_recall_in_the_verdict_and_in_the_table(capsys):
    def rows(count):
        return list(zip(*draw([count] * 4), strict=True))

    data = FromDataset(rows(60), test=rows(30), val_fraction=0)
    report = evaluate(draw([50] * 4)[0], "out", real=data, features=FLAT)
    recall = f"{report.results[0]['reference']['recall']:.1%}"
    print_report(report)
    assert f"against {recall}" in report.results[0]["verdict"]
    assert recall in next(line for line in capsys.readouterr().out.splitlines() if line.startswith("real images"))


def test_equal_scores_are_not_all_marked_best():
    candidates = {name: draw([30] * 4, 0.001)[0] for name in "ab"}
    (section,) = evaluate(candidates, "out", real=draw([30] * 4), features=FLAT).sections
    assert [section.cell(group, "recall")[::2][:2] for group in section.groups] == [("0.0%", False)] * 2
