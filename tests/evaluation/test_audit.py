"""Rare classes, classes that were asked for, and the one verdict."""

import csv
import re
import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
import ot
import pytest
import torch
from helpers import TINY, scores
from torch import nn

from fairswae import load
from fairswae.evaluation import FrechetScores, evaluate
from fairswae.metrics import frechet_distances
from fairswae.metrics.frechet import fit_gaussian

COLOURS = {"red": (200, 60, 60), "blue": (60, 60, 200), "orange": (200, 130, 60)}
FLAT = nn.Flatten()


def paint(**counts):
    """Noisy 2 × 2 images of these colours, and their names."""
    names = [name for name, count in counts.items() for _ in range(count)]
    centres = torch.tensor([COLOURS[name] for name in names])[..., None, None]
    return (centres + 14 * torch.randn(len(names), 3, 2, 2)).clamp(0, 255).byte(), names


def sentences(text):
    return len(re.findall(r"\.(?: |$)", text))


@pytest.mark.parametrize("features", ["pixels", FLAT], ids=["pixels", "features"])
def test_beside_a_rare_class_a_fair_generator_passes_and_one_that_never_draws_it_is_named(features):
    candidates = {"blind": paint(red=150, blue=150)[0], "fair": paint(red=100, blue=100, orange=100)[0]}
    report = evaluate(candidates, "out", real=paint(red=400, blue=400, orange=30), features=features, samples=1200)
    blind, fair = report.results
    assert (fair["image_classes"], fair["image_counts"]) == (["blue", "orange", "red"], [400, 30, 400])
    assert (fair["unequal"], blind["unequal"], blind["worst_class"]) == (False, True, "orange")
    assert all(low < 1 / 3 < high for low, high in fair["class_shares_intervals"])
    assert blind["class_coverage"][1] < 0.5 < fair["class_coverage"][1]
    assert [distance is None for distance in fair["image_distances"]] == [False, True, False]
    assert fair["w2_image"] < blind["w2_image"], "the rare class weighs like the others"
    assert fair["conclusion"].startswith("fair is better for the worst class than blind, beyond")
    assert max(sentences(run["verdict"]) for run in (blind, fair)) <= 3
    assert sentences(fair["conclusion"]) == 1
    with Path("out/classes.csv").open(newline="", encoding="utf-8") as file:
        row = next(row for row in csv.DictReader(file) if row["class"] == "orange")
    assert (row["image_distance"], bool(row["share"]), "30 real images" in row["missing"]) == ("", True, True)


@pytest.mark.parametrize("count", [1, 3])
def test_what_a_tiny_class_cannot_have_is_missing_and_accuses_nobody(count, plots):
    made = paint(red=100, blue=100, orange=100)
    report = evaluate({"asked": made, "not": made[0]}, "out", real=paint(red=90, blue=90, orange=count), features=FLAT)
    asked, plain = report.results
    assert (asked["unequal"], plain["unequal"], plain["class_coverage"][1]) == (False, False, None)
    assert (plain["class_shares"][1] is None) == (asked["class_agreement"][1] is None) == (count == 1)
    assert "too few real images of “orange”" in plain["verdict"]
    assert ("whether “orange” is drawn at all" in plain["verdict"]) == (count == 1)
    assert "no distance, coverage" in plain["missing"]["orange"]


def test_a_weighted_gaussian_is_numpys():
    rows, weights = torch.randn(30, 3).double(), torch.rand(30).double().softmax(0)
    mean, factor, _ = fit_gaussian(rows, weights)
    assert mean.numpy() == pytest.approx(np.average(rows, 0, weights))
    assert (factor.T @ factor).numpy() == pytest.approx(np.cov(rows.T, aweights=weights))


@pytest.mark.parametrize("features", ["pixels", FLAT], ids=["pixels", "features"])
def test_a_matched_distance_is_from_a_class_to_its_own_real_images(features):
    (real, names), (made, asked) = paint(blue=40, orange=40, red=40), paint(blue=30, orange=30, red=30)
    swapped = asked[30:60] + asked[:30] + asked[60:]
    right, wrong = evaluate([(made, asked), (made, swapped)], "out", real=(real, names), features=features).results
    pairs = zip((made / 255).flatten(1).double().split(30), (real / 255).flatten(1).double().split(40), strict=True)
    expected = [
        ot.emd2([], [], ot.dist(a.numpy(), b.numpy())) if features == "pixels" else float(frechet_distances(a, [b]))
        for a, b in pairs
    ]
    assert right["matched_distances"] == pytest.approx(expected, rel=1e-4)
    assert (right["class_agreement"], wrong["class_agreement"]) == ([1, 1, 1], [0, 0, 1])
    assert (wrong["label_agreement"], wrong["confused_with"]) == (pytest.approx(1 / 3), ["orange", "blue", None])
    assert (right["unequal"], wrong["unequal"], right["real_agreement"]) == (False, True, [1, 1, 1])
    assert "not recognised" in wrong["verdict"]
    assert "never drawn" not in wrong["verdict"]


def test_a_run_that_can_be_asked_has_its_agreement_and_every_run_a_perfect_encoder_beside_it(cli, run):
    cli("fit", *TINY, "--trainer.max_steps=60", "--model.decoder.conditional=true", "--name=told")
    told = Path("checkpoints/told/version_0")
    shown = cli("evaluate", run, told, "--output=out", "--features=pixels", "--samples=200").out
    plain, asked = scores("out")
    assert (plain["label_agreement"], len(asked["class_agreement"])) == (None, 10)
    (loaded,) = evaluate(
        load(told), "other", data={"class_path": "fairswae.data.Digits"}, features="pixels", samples=200
    ).results
    assert loaded["label_agreement"] == pytest.approx(asked["label_agreement"])
    prior = load(run).prior
    chance = [ot.emd2([], [], ot.dist(prior.sample(100).numpy(), prior.sample(100).numpy())) for _ in range(100)]
    assert plain["latent_reference"]["w_latent"] == pytest.approx(np.mean(chance), rel=0.4)
    assert "w_latent" not in plain["latent_within_noise"]
    assert "a perfect encoder" in shown
    assert len(shown.splitlines()) <= 24


def test_scores_of_codes_that_a_perfect_encoder_has_too_are_said_to_tell_nothing(cli):
    printed = cli("fit", *TINY, "--trainer.max_steps=40", "--model.prior=Gaussian", "--model.prior.dim=48").out
    assert printed.index("class_accuracy") < printed.index("w_latent") < printed.index("nothing. Go by")
    (section,) = evaluate("checkpoints", "out", features="pixels", samples=40).sections
    assert next(iter(section.columns("codes"))) == "class_accuracy"
    assert "nothing" in section.remark("codes")


def test_the_latex_table_keeps_intervals_and_is_bold_only_beyond_noise():
    names = ["κ₂ = 1 & #2 é 猫 “x” [a]", "twin"]
    candidates = {name: paint(red=60, blue=60)[0] for name in names}
    evaluate(candidates, "level", real=(real := paint(red=60, blue=60)), features=FLAT)
    evaluate({names[0]: candidates[names[0]], "far": candidates["twin"] // 2}, "out", real=real, features=FLAT)
    level, apart = (Path(name, "table.tex").read_text(encoding="utf-8") for name in ("level", "out"))
    assert (r"\textbf" in level, r"\textbf" in apart) == (False, True)
    assert all(word in apart for word in (r"\scriptsize", "KID", "from 120 generated images to 120 real ones"))
    assert scores("out")[0]["data_digest"][:8] not in apart
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    Path("paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}\input{out/table}\end{document}"
    )
    result = subprocess.run(["pdflatex", "-halt-on-error", "paper"], capture_output=True, stdin=subprocess.DEVNULL)
    assert result.returncode == 0, result.stdout[-800:]


@pytest.mark.parametrize("moment", ["fairswae.evaluation.run.write_page", "pathlib.Path.unlink"])
def test_an_interrupted_report_is_all_old_or_all_new(ctrl_c, monkeypatch, moment):
    real = paint(red=20, blue=20)
    evaluate({"old": paint(red=20, blue=20)[0]}, "out", real=real, features="pixels")
    unlink = Path.unlink

    def interrupt(path, *_, **options):
        if not isinstance(path, Path) or path.parent == Path("out/figures"):
            signal.raise_signal(signal.SIGINT)
        unlink(path, **options)

    monkeypatch.setattr(moment, interrupt)
    with pytest.raises(KeyboardInterrupt):
        evaluate({"fresh": paint(red=20, blue=20)[0]}, "out", real=real, features="pixels")
    files = ("metrics.json", "scores.csv", "table.tex", "report.html", "figures/captions.csv")
    assert {"fresh" in Path("out", name).read_text(encoding="utf-8") for name in files} == {"unlink" in moment}
    assert not list(Path("out").glob(".*"))


def test_the_training_split_can_be_scored_against_whole(run):
    (found,) = evaluate(run, "out", features=nn.AvgPool2d(7), samples=5000, split="train").results
    assert (found["pooled_images"], found["reference"], found["copies"]) == (4000, None, False)
    assert "5,000 generated images to 4,000 real ones of the train split" in found["protocol"]


def test_the_callback_takes_the_names_that_evaluate_takes():
    assert FrechetScores("facebook/dinov2-small@56").extractor.name == "facebook/dinov2-small@56"
