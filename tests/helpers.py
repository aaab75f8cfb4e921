import json
import subprocess
import sys
from pathlib import Path

import torch

ROOT = Path(__file__).parents[1]
# The quickstart, shrunk to train and score in about a second.
TINY = [
    "--config=quickstart",
    "--model.encoder.channels=[]",
    "--model.encoder.width=32",
    "--model.encoder.depth=1",
    "--model.decoder.width=32",
    "--model.decoder.depth=1",
    "--model.optimizer.lr=0.03",
    "--model.score_samples=100",
    "--data.batch_size=50",
    "--trainer.max_steps=4",
    "--trainer.val_check_interval=30",
]


def scores(folder):
    return json.loads((Path(folder) / "metrics.json").read_text(encoding="utf-8"))


def weights(checkpoint):
    return torch.load(checkpoint, weights_only=True)["state_dict"]


def python(*arguments, **options):
    """Run Python in a process of its own."""
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
