import csv
from pathlib import Path

import numpy as np
import pytest
from helpers import TINY, scores
from PIL import Image

from fairswae.cli import main
from fairswae.reports.scores import OF_CODES
from fairswae.studies.curves import collect_curves, curves_figure

AXES = ["class_accuracy", "rl"]


def test_a_study_writes_the_means_of_its_runs_as_a_table_and_a_figure(cli, monkeypatch):
    def in_this_process(jobs, shares):
        return ((job, main(job.arguments)) for job in jobs)

    monkeypatch.setattr("fairswae.studies.processes.run_jobs", in_this_process)
    study = "config: quickstart\nseeds: [0, 1]\nplot: [Class_accuracy, rl]\nevaluate: {features: pixels, samples: 20}"
    Path("study.yaml").write_text(study)
    cli("study", "study.yaml", "--output=out", *TINY)

    (row,) = csv.DictReader(Path("out/frontier.csv").read_text(encoding="utf-8-sig").splitlines())
    for key in AXES:
        values = [scores(f"out/seed_{seed}/run/version_0")[key] for seed in range(2)]
        assert float(row[key]) == pytest.approx(np.mean(values))
        assert float(row[f"{key}_std"]) == pytest.approx(np.std(values, ddof=1))
    assert Image.open("out/frontier.png").width > 800


def test_each_method_is_a_curve_through_its_rows_in_order_without_the_runs_that_lack_a_score():
    def results(*pairs):
        return [dict(zip(AXES, pair, strict=True)) for pair in pairs]

    runs = {"a2": results((0.1, 4)), "a1": results((0.2, 1), (0.4, 3), (None, 9)), "b": results((0.5, None))}
    curves = collect_curves(runs, {"a": ["a1", "failed", "a2"], "b": ["b"]}, AXES)
    figure = curves_figure(curves, {key: OF_CODES[key] for key in AXES})
    (curve,) = figure.axes[0].containers
    np.testing.assert_allclose(curve.lines[0].get_xydata(), [[0.3, 2], [0.1, 4]])
    assert [text.get_text() for text in figure.legends[0].texts] == ["a"]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("plot: rl", "plot must be two scores"),
        ("plot: [rl, rl]", "two different scores"),
        ("plot: [rl, class_acuracy]", "Did you mean class_accuracy?"),
        ("plot: [rl, class_accuracy]\nselect: rl", "leave out either"),
    ],
)
def test_a_mistake_in_a_plot_is_named_before_any_run(cli, lines, message):
    Path("study.yaml").write_text(f"config: quickstart\n{lines}")
    cli("study", "study.yaml", "--output=out", fails=message)
    assert not Path("out").exists()
