"""Loading: its share of a training step for sets in memory, and the peak memory of sets that stream."""

import multiprocessing
import os
import tempfile
from itertools import chain, repeat
from pathlib import Path
from unittest import mock

import numpy as np
import torch
from PIL import Image

from benchmarks.measure import in_new_process, peak_megabytes, timed
from fairswae import FairSWAE
from fairswae.config.class_names import expand
from fairswae.config.packaged import read_config
from fairswae.config.specs import build
from fairswae.data import Digits, ImageData, ImageFolder

CLASSES, STREAMED_SIDE = 10, 128


def write_images(root: Path, count: int, side: int) -> Path:
    for number in range(count):
        path = root / str(number % CLASSES) / f"{number}.jpg"
        path.parent.mkdir(parents=True, exist_ok=True)
        colours = np.random.default_rng(number).integers(256, size=(4, 4, 3), dtype=np.uint8)
        Image.fromarray(colours).resize((side, side), Image.Resampling.NEAREST).save(path)
    return root


def share_of_step(name: str, data: ImageData, device: torch.device) -> None:
    """The step leaves out Lightning's own time, which would make the share look smaller."""
    config = expand(read_config(name))
    data.batch_size = config["data"]["init_args"]["batch_size"]
    batches = chain.from_iterable(repeat(data.train_dataloader()))
    model = build(config["model"], FairSWAE, image_shape=data.image_shape, class_names=data.class_names)
    if model.critic is not None:
        model.build_critic(model.critic)
    optimizer = torch.optim.AdamW(model.to(device).parameters())

    def fetch():
        batch = next(batches)
        return batch._replace(inputs=batch.images.to(device), labels=batch.labels.to(device))

    def step() -> None:
        optimizer.zero_grad()
        model.loss_parts(batch)["total"].backward()
        optimizer.step()

    batch = fetch()
    # Fifty at a time, so that the median includes the reshuffles between epochs.
    loading, training = timed(lambda: [fetch() for _ in range(50)], device), timed(step, device)
    print(f"{name}, batches of {batch.total}\n    loading 50 batches {loading}   one step {training}", end="   ")
    print(f"loading is {loading.median / 50 / (loading.median / 50 + training.median):.2%} of a step", flush=True)


def streaming_peaks(root: Path) -> str:
    """Set up, and read one epoch through a worker. Only Linux tells another process's peak."""
    loader = ImageFolder(root, image_size=STREAMED_SIDE, memory_gb=0, batch_size=100, num_workers=1).train_dataloader()
    for _ in loader:
        pass
    peaks = f"{peak_megabytes():.0f} MB"
    for worker in multiprocessing.active_children():
        if (status := Path(f"/proc/{worker.pid}/status")).exists():
            peaks += f", and its worker {int(status.read_text().split('VmHWM:')[1].split()[0]) / 2**10:.0f} MB"
    loader._workers = None  # ends the worker, which this process would otherwise wait for
    return peaks


def run(device: torch.device) -> None:
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, FAIRSWAE_CACHE=folder):
        share_of_step("quickstart", Digits(), device)
        share_of_step("image_folder", ImageFolder(write_images(Path(folder, "small"), 2000, 32)), device)
        print(f"Peak memory while streaming {STREAMED_SIDE} × {STREAMED_SIDE} JPEGs")
        for count in (800, 8000):
            peaks = in_new_process(streaming_peaks, write_images(Path(folder, str(count)), count, STREAMED_SIDE))
            print(f"    {count} images ({count * 3 * STREAMED_SIDE**2 / 2**20:.0f} MB decoded): {peaks}", flush=True)
