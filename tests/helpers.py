import json
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
import torch
from PIL import Image
from torch._subclasses.fake_tensor import FakeTensorMode

from fairswae.data import Digits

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
    "--model.optimizer.adamw_share=1",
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


@contextmanager
def fake_cuda():
    """Tensors without values that claim to be on a GPU. An older torch asks the driver even for those."""
    with FakeTensorMode():
        try:
            torch.zeros(2, device="cuda")[:, None]
        except RuntimeError:
            pytest.skip("this torch cannot fake CUDA tensors without a driver")
        yield


def free_port():
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        return free.getsockname()[1]


def write_images(root):
    """Write twenty digits of each of three classes as an image folder, and return their paths."""
    data, paths = Digits(), []
    data.setup()
    digits = data.splits["test"]
    for label in range(3):
        Path(root, str(label)).mkdir(parents=True)
        rows = (digits.labels == label).nonzero()[:20, 0]
        for number, image in enumerate(digits.take(rows, rows)):
            paths.append(Path(root, str(label), f"{number}.png"))
            Image.fromarray(image[0].numpy()).save(paths[-1])
    return paths
