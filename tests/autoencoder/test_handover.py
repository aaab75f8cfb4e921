"""Exported generators draw what `sample` draws."""

import json
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
import torch
from helpers import python, scores
from scipy.stats import ks_2samp

from fairswae import FairSWAE
from fairswae.autoencoder import ClassMixture, export_onnx, export_torch
from fairswae.autoencoder.networks import FourierDecoder, SmallEncoder

ALONE = """
import sys, torch
sys.modules["fairswae"] = sys.modules["lightning"] = None
draw = torch.export.load("out/generator.pt2").module()
print([tuple(draw(torch.full((n,), 99)).shape) for n in (1, 7)])
"""


def test_the_command_writes_a_generator_for_torch_alone_and_a_card(cli, run):
    cli("export", run, "--format=torch", "--output=out")
    assert python("-c", ALONE).stdout.strip() == "[(1, 1, 28, 28), (7, 1, 28, 28)]"
    card = json.loads(Path("out/card.json").read_text())
    assert (card["classes"], card["shape"], card["training"]["step"]) == (list("0123456789"), [1, 28, 28], 60)
    assert card["scores_by_class"]["3"]["rl"] == scores(run)["class_rl"][3]
    assert card["training"]["model.optimizer"] == "MuonAdamW"
    assert b"site-packages" not in Path("out/generator.pt2").read_bytes()


@pytest.mark.parametrize("conditional", [False, True])
def test_both_formats_draw_each_class_from_the_sampler(conditional):
    networks = SmallEncoder([], 8, 1), FourierDecoder(16, 1, scale=0.5, conditional=conditional)
    model = FairSWAE(*networks, sampler=ClassMixture(2), image_shape=(1, 4, 4), class_names=["a", "b"])
    lumps = torch.cat([torch.randn(300, 2) * 0.1 + 1, torch.randn(100, 2) * torch.tensor([0.3, 0.05]) - 1])
    model.sampler.fit([lumps, torch.randn(200, 2) * 0.2])
    drawers = {"torch": torch.export.load(export_torch(model, "out")[0]).module()}
    if conditional:
        export_onnx(model, "out")
        onnxruntime.set_seed(0)
        session = onnxruntime.InferenceSession("out/generator.onnx")
        drawers["onnx"] = lambda labels: session.run(None, {"labels": labels.numpy()})[0]
    labels = torch.arange(4000) % 2
    wanted = model.sample(4000, labels).numpy()[:, 0, 0, 0]
    assert ks_2samp(wanted[::2], wanted[1::2]).statistic > 0.2
    for draw in drawers.values():
        found = np.asarray(draw(labels))[:, 0, 0, 0]
        assert max(ks_2samp(found[label::2], wanted[label::2]).statistic for label in (0, 1)) < 0.06
    with pytest.raises((IndexError, RuntimeError)):
        drawers["torch"](torch.tensor([0, 2]))
