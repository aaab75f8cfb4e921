import json
import os
import signal
import threading
from pathlib import Path

import pytest
import torch
from helpers import TINY, scores, weights, write_images
from PIL import Image
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch.testing import assert_close

from fairswae.cli import main
from fairswae.reports import Report
from fairswae.studies import processes, run_study
from fairswae.studies.plan import read_study
from fairswae.studies.selection import best_of, select
from fairswae.training.cluster.signals import Interrupted, stopping_on_signals

STUDY = """\
config: quickstart
methods:
  plain: {model.objective: null}
  fair λ/2: {model: {objective: {class_path: MFSWB, init_args: {lam: 2.0}}}}
evaluate: {features: pixels, samples: 100}
"""
COMMAND = ["study", "study.yaml", "--output=out", *TINY]
PLAIN, FAIR = (Path("out/seed_0", name, "version_0") for name in ("plain", "fair_λ_2"))


@pytest.fixture
def started(monkeypatch):
    """Run a study's jobs in this process, which spares each the imports, and list them."""
    done = []

    def run_here(waiting, shares):
        for job in waiting:
            done.append(job)
            job.log.touch()
            yield job, main(job.arguments)

    monkeypatch.setattr(processes, "run_jobs", run_here)
    Path("study.yaml").write_text(STUDY, encoding="utf-8")
    return done


def test_runs_go_side_by_side_and_a_failed_one_spares_the_rest(cli, warm):
    Path("study.yaml").write_text(STUDY.replace("lam: 2.0", "lam: -1"), encoding="utf-8")
    Path("train.py").write_text("raise SystemExit('the study ran a file of the user')")
    assert "lam must be zero or more" in cli(*COMMAND, "--jobs=2", fails="1 of 2 runs failed").err
    assert [row["objective"] for row in scores("out/report")] == [None]


def test_a_second_go_skips_finished_runs_and_resumes_stopped_ones(cli, started):
    cli(*COMMAND)
    assert [row["objective"] for row in scores("out/report")] == [None, "MFSWB"]
    before = weights(FAIR / "last.ckpt")
    (FAIR / "metrics.json").unlink()
    cli(*COMMAND, "--seeds", 0, 1)
    assert len(started) == 2 + 3
    assert f"--ckpt_path={FAIR}" in started[2].arguments
    assert_close(weights(FAIR / "last.ckpt"), before, rtol=0, atol=0)
    assert sorted(row["seed"] for row in scores("out/report")) == [0, 0, 1, 1]
    cli(*COMMAND, "--model.kappa1=7", fails="was trained with other settings")
    assert len(started) == 5


def test_parts_share_out_the_runs_and_the_last_call_only_reports(cli, started):
    for part in ("1/3", "2/3", "3/3"):
        cli(*COMMAND, "--seeds", 0, 1, "--part", part)
    assert len({job.log for job in started}) == len(started) == 4
    assert not Path("out/report").exists()
    cli(*COMMAND, "--seeds", 0, 1)
    assert len(started) == len(scores("out/report")) == 4
    cli(*COMMAND, "--part=0/3", fails="count from 1/3")


def test_a_run_that_was_scored_unfinished_is_trained_on(cli, started):
    cli(*COMMAND, "--part=1/2")
    (PLAIN / "metrics.json").write_text(json.dumps(scores(PLAIN) | {"finished": False}))
    cli(*COMMAND, "--part=1/2")
    assert f"--ckpt_path={PLAIN}" in started[1].arguments


def test_rows_are_each_method_at_each_point_of_the_grid():
    Path("s.yaml").write_text("Methods: {a: , b: {x: null}}\ngrid:\n  model.k: [1, 0.5]\n  y: [[1, 2]]")
    assert read_study("s.yaml").rows == {
        "a_k=1_y=_1_2": ["--model.k=1", "--y=[1, 2]"],
        "a_k=0.5_y=_1_2": ["--model.k=0.5", "--y=[1, 2]"],
        "b_k=1_y=_1_2": ["--x=null", "--model.k=1", "--y=[1, 2]"],
        "b_k=0.5_y=_1_2": ["--x=null", "--model.k=0.5", "--y=[1, 2]"],
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("config: quickstart\nmethod: {}", "Did you mean methods?"),
        ("seeds: [0]", "names no config"),
        ("extends: study.yaml", "extends itself"),
        ("config: quickstart\npublished: {columns: [rl], rows: {a: [1, 2]}}", "a number for each"),
        ("config: quickstart\nseeds: 3", "seeds must be a list"),
        ("config: quickstart\ngrid: {a: 1}", "must be a list of values"),
        ("config: quickstart\nmethods: {a/: , a: }", "would share the folder"),
        ("config: quickstart\nsettings: {name: x}", "sets name itself"),
        ("config: quickstart\nselect: recal", "Did you mean recall?"),
        ("config: quickstart\nmethods: {a: , b: }\nbaseline: c", "must be one row of the report: a, b"),
        ("config: quickstart\nevaluate: {featurs: pixels}", "featurs"),
        ("config: quickstart\ngrid: " + json.dumps({key: list(range(99)) for key in "abcdef"}), "limit of 10,000"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_mistake_in_a_study_is_named_before_any_run(cli, text, message):
    Path("study.yaml").write_text(text)
    cli("study", "study.yaml", "--output=out", fails=message)
    assert not Path("out").exists()


def test_each_job_gets_its_own_gpus(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 4)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4,5,6,7")
    for count, expected in [(None, "4 5 6 7"), (2, "4,6 5,7"), (5, "4 5 6 7 4")]:
        assert [share["CUDA_VISIBLE_DEVICES"] for share in processes.machine_shares(count)] == expected.split()


def test_sigterm_is_passed_on_and_starts_no_further_job():
    os.mkfifo("endless.yaml")  # reading it waits for ever
    waiting = [processes.Job(["fit", "--config=endless.yaml"], Path(f"{number}.log")) for number in range(2)]
    writers = []

    def stop_once_it_reads():
        writers.append(os.open("endless.yaml", os.O_WRONLY))
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=stop_once_it_reads, daemon=True).start()
    with pytest.raises(Interrupted), stopping_on_signals([]):
        list(processes.run_jobs(waiting, processes.machine_shares(1)))
    with pytest.raises(BrokenPipeError):
        os.write(writers[0], b"is anyone reading?")
    os.close(writers[0])
    assert not Path("1.log").exists()


def test_each_method_is_tuned_on_validation_data_and_compared_with_the_baseline(cli, started, capsys):
    study = {
        "config": "quickstart",
        "settings": {"trainer.max_steps": 40},
        "methods": {
            "fair": [{"model.optimizer.lr": 1e-6}, {"model.optimizer.lr": 0.03}],
            "Plain": {"model.objective": None},
        },
        "select": "rl",
        "baseline": "plain",
        "evaluate": {"features": "pixels", "samples": 100},
    }
    report = run_study(study, "out", settings=[flag for flag in TINY[1:] if "max_steps" not in flag])
    assert [(run["group"], run["split"]) for run in report.results] == [("Plain", "test"), ("fair_lr=0.03", "test")]
    assert {gap.baseline for gap in report.sections[0].differences} == {"Plain"}
    tuned = {run["group"]: run for run in scores("out/validation")}
    assert {run["split"] for run in tuned.values()} == {scores("out/seed_0/Plain/version_0")["split"]} == {"val"}
    choice = json.loads(Path("out/selection.json").read_text())["fair"]
    assert choice == {
        "chosen": "fair_lr=0.03",
        "rl": {"fair_lr=1e-06": None, "fair_lr=0.03": tuned["fair_lr=0.03"]["rl"]},
    }
    assert "<td>fair_lr=0.03</td>" in report._repr_html_()


def test_settings_that_were_scored_on_other_images_are_not_compared(cli, started):
    write_images("images")
    study = {"config": "quickstart", "grid": {"data.image_size": [8, 12]}, "select": "w2_image"}
    settings = [*TINY, "--data=ImageFolder", "--data.root=images", "--data.batch_size=8", "--data.val_fraction=0.4"]
    report = run_study(study | {"evaluate": {"features": "pixels", "samples": 20}}, "out", settings=settings)
    assert "does not compare" in str(report.failures["the study"])
    assert not report.results


def test_a_ninth_row_extends_the_papers_eight():
    Path("mine.yaml").write_text("extends: paper/cifar10\nmethods:\n  mine: {model.kappa2: 2}\nevaluate: {samples: 9}")
    ours, theirs = read_study("mine.yaml"), read_study("paper/cifar10")
    assert (len(theirs.rows), ours.rows) == (8, theirs.rows | {"mine": ["--model.kappa2=2"]})
    assert (ours.config, ours.evaluate) == ("paper/cifar10", theirs.evaluate | {"samples": 9})
    assert list(ours.published.rows) == list(theirs.rows)


def test_a_budget_sets_the_steps_once_and_the_table_says_so(cli, started):
    published = "published: {columns: [rl, f_kid], rows: {plain: [0.25, 7]}}\non_a_budget: {model.kappa1: 3}"
    Path("study.yaml").write_text(STUDY + published, encoding="utf-8")
    command = [*COMMAND, "--trainer.max_steps=5", "--budget=0.00001"]
    assert "Training will take under 2 minutes" in cli(*command).out
    assert [(run["step"], run["settings"]["model.kappa1"]) for run in scores("out/report")] == [(1, 3)] * 2
    table = Path("out/table.md").read_text("utf-8")
    assert "Scaled down to a budget" in table
    assert f"| {scores(PLAIN)['rl']:.4f} (0.25) | – (7) |" in table
    (logged,) = EventAccumulator(str(PLAIN)).Reload().Scalars("final/w2_image")
    assert logged.value == pytest.approx(scores("out/report")[0]["w2_image"])
    cli(*command, "--budget=2", fails="another budget")


def test_the_better_score_wins_in_either_direction_and_a_lost_seed_never_does():
    values = {"a": [1.0, 3.0], "b": [4.0, 5.0], "c": [0.0]}
    results = [
        {"checkpoint": f"{row}/version_{n}/last.ckpt", "x": x} for row in values for n, x in enumerate(values[row])
    ]
    for score, winner in [("rl", "a"), ("recall", "b")]:
        assert select(Report([], results, {}), "x", best_of(score), {"m": list(values)})["m"]["chosen"] == winner


def test_own_classes_are_trusted_and_changed_code_or_data_is_trained_again(cli, started):
    first, *_ = write_images("pictures")
    Path("helper.py").write_text("WEIGHT = 1.0")
    Path("mine.py").write_text(
        "import torch, helper\nclass Small(torch.nn.Module):\n"
        "    def forward(self, step):\n        return helper.WEIGHT * step.codes.square().mean()"
    )
    Path("study.yaml").write_text("methods: {ours: {model.terms: [mine.Small]}}\nevaluate: {features: pixels}")
    command = [*COMMAND, "--data=ImageFolder", "--data.root=pictures"]
    cli(*command)
    assert len(scores("out/report")) == 1
    assert "changed" not in cli(*command, "--part=1/1").out
    Path("helper.py").write_text("WEIGHT = 2.0")
    assert "your code has changed" in cli(*command, "--part=1/1").out
    for path in first.parent.iterdir():
        Image.open(path).rotate(90).save(path)
    assert "the data has changed" in cli(*command, "--part=1/1").out
    assert len(started) == len(list(Path("out").rglob("last.ckpt"))) == 3
