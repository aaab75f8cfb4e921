import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from helpers import ROOT
from PIL import Image

from fairswae.data import Digits

sys.path.append(str(ROOT / "scripts"))
from translation_scores import Judge, whole


def test_the_demo_ends_on_a_screenful_in_which_the_fair_model_does_as_it_is_asked(cli, capsys, monkeypatch):
    def in_this_process(jobs, shares):
        return ((job, cli(*job.arguments).status) for job in jobs)

    monkeypatch.setattr("fairswae.studies.processes.run_jobs", in_this_process)
    main = runpy.run_path(str(ROOT / "scripts/demo.py"))["main"]
    small = ["--model.encoder.width=48", "--model.decoder.width=48", "--model.decoder.channels=4"]
    assert main([*small, "--trainer.max_steps=150", "--data.batch_size=60", "--model.prior.dim=8"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) <= 24
    plain, _, fair = next(line for line in lines if line.startswith("Rewritten")).replace("%", "").split()[-3:]
    assert int(fair) > max(int(plain) + 25, 75)
    assert Image.open(Path(lines[-1].split()[-1])).width > 500


def test_the_judge_tells_a_model_that_ignores_its_label_from_one_that_ignores_its_input():
    images, labels = whole(Digits(), "test")
    judge = Judge((images[::2], labels[::2]), (images[1::2], labels[1::2]))
    means = torch.stack([images[labels == label].mean(0) for label in range(10)])

    def scores(decode):
        def sample(count, labels):
            return decode(means[[0] * count].flatten(1), labels)

        return judge.scores(SimpleNamespace(encode=torch.nn.Flatten(), decode=decode, sample=sample))

    deaf = scores(lambda codes, _: codes.view(-1, 1, 28, 28))
    blind = scores(lambda codes, asked: means[asked] * torch.rand(len(asked), 1, 1, 1).add(9) / 10)
    assert (deaf.asked, deaf.worst) == (pytest.approx(0.1), 0)
    assert deaf.translated < 0.05
    assert deaf.style > 0.7
    assert min(blind.asked, blind.worst, blind.translated) == 1
    assert abs(blind.style) < 0.15
