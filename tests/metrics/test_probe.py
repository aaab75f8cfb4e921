from pathlib import Path

import pytest
import torch
from helpers import TINY, scores
from scipy.stats import norm

from fairswae._support.files import write_json
from fairswae.evaluation import evaluate
from fairswae.metrics.code_scores import class_accuracy
from fairswae.metrics.probe import probe_accuracy

pytestmark = pytest.mark.whole_probe


@pytest.mark.parametrize("gap", [0.0, 1.5])
def test_it_nears_the_bayes_accuracy_of_a_rare_class_in_a_tiny_dimension_that_neighbours_miss(gap):
    def draw(labels):
        codes = torch.randn(len(labels), 16)
        codes[:, 0] = 1e-3 * (codes[:, 0] + gap * labels)
        return codes

    labels, held_out = (torch.arange(1000) < 100).long(), [draw(torch.full((1500,), label)) for label in range(2)]
    found = probe_accuracy(lambda rows: draw(labels[rows]), labels, held_out)
    assert found == pytest.approx(norm.cdf(gap / 2), abs=0.03)
    assert class_accuracy(held_out) < 0.53


def test_a_run_and_a_report_give_the_better_probe_also_for_a_run_from_before_it(cli, monkeypatch):
    monkeypatch.setattr("fairswae.metrics.probe.MAX_STEPS", 150)
    noisy = ["--model.prior=Gaussian", "--model.prior.dim=64", "--model.code_noise=0.5", "--model.flow_steps=0"]
    cli("fit", *TINY, *noisy)
    run = "checkpoints/quickstart/version_0"
    found = scores(run)
    assert found["class_accuracy"] == found["mlp_accuracy"] > found["knn_accuracy"] + 0.1

    older = {key: value for key, value in found.items() if not key.startswith(("mlp_", "knn_"))}
    write_json(Path(run, "metrics.json"), older | {"class_accuracy": found["knn_accuracy"]})
    (reported,) = evaluate(run, "report", features="pixels", samples=20).results
    assert reported["knn_accuracy"] == found["knn_accuracy"]
    assert reported["class_accuracy"] == pytest.approx(found["class_accuracy"], abs=0.003)

    (on_train,) = evaluate(run, "train", features="pixels", samples=20, split="train").results
    assert (on_train["mlp_accuracy"], on_train["class_accuracy"]) == (None, on_train["knn_accuracy"])
