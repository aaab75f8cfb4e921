"""Times on the device: of the regularizer, of each config's step, and from those of the paper's studies."""

import json
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
from torch import Tensor
from torch.nn import functional

from benchmarks.gpu_report.document import FAILED, Row
from benchmarks.gpu_report.plan import IMAGE_CONFIGS, Setting
from benchmarks.gpu_report.worker import NotRun
from benchmarks.measure import peak_megabytes, timed, wait_for
from fairswae import sliced_costs
from fairswae.config.packaged import read_config
from fairswae.data import ImageData
from fairswae.data.sets import TensorImages
from fairswae.sliced import RadialBall, RandomDirections
from fairswae.training import run

#: The training images under the paper's protocols, and the rows of each of its tables.
TRAINING_IMAGES = {"paper/mnist": 60_000, "paper/cifar10": 50_000, "paper/stl10": 5_000}
PAPER_ROWS = 8
#: Steps are timed for this long, or until there are so many.
SECONDS, MAX_STEPS = 1.5, 100
GRADIENT_LIMIT = 0.01


def regularizer(setting: Setting, dim: int) -> Iterator[Row]:
    from benchmarks.baselines import pot_costs
    from benchmarks.bench_regularizer import BATCH, gradient, make_codes

    torch.manual_seed(0)
    device = torch.device(setting.device)
    count = 10 if setting.is_small else 10_000
    codes = make_codes(dim, device)
    prior = RadialBall(dim).sample(BATCH).to(device)
    directions = RandomDirections(count)(dim).to(device)

    def step(engine: Any) -> Tensor:
        return gradient(codes, lambda classes: engine(prior, classes, directions))

    wanted = step(pot_costs)
    gap = float((step(sliced_costs) - wanted).norm() / wanted.norm())
    theirs = timed(lambda: step(pot_costs), device, repeats=3, warmups=0)
    ours = timed(lambda: step(sliced_costs), device, repeats=3 if setting.is_small else 30)
    verdict = f"{gap:.0e}" if gap <= GRADIENT_LIMIT else f"{FAILED}: {gap:.0e}"
    yield f"h = {dim}, {count:,} directions", str(theirs), str(ours), f"{theirs.median / ours.median:.1f}×", verdict


class Noise(ImageData):
    """Ten classes of random images."""

    shape: tuple[int, ...]

    def read(self) -> tuple[list[str], dict[str, Any]]:
        count = 2 * max(self.batch_size, 200)
        images = TensorImages(torch.randint(256, (count, *self.shape), dtype=torch.uint8), torch.arange(count) % 10)
        return list("0123456789"), {"train": images, "test": images}


class Timed(Exception):
    """Ends a run. Its arguments are the rows of a batch, the megabytes, and the seconds of a step and a bare one."""


class Stopwatch(Callback):
    """Times the steps of a real `fit` after the first few, and then bare steps of its networks.

    Args:
        warmups: The steps that are left out.
        seconds: The time after which there have been enough.
    """

    def __init__(self, warmups: int, seconds: float) -> None:
        self.warmups = warmups
        self.seconds = seconds

    def on_train_batch_end(self, trainer: Trainer, model: Any, outputs: Any, batch: Any, index: int) -> None:
        steps = trainer.global_step - self.warmups
        if steps == 0:
            wait_for(model.device)
            self.start = time.perf_counter()
        if steps < 1 or (steps < MAX_STEPS and time.perf_counter() - self.start < self.seconds):
            return
        wait_for(model.device)
        step = (time.perf_counter() - self.start) / steps
        memory = peak_megabytes(model.device)
        images = model.prepare(batch.inputs)
        (optimizer,) = trainer.optimizers

        def bare_steps(count: int) -> None:
            for _ in range(count):
                optimizer.zero_grad()
                with trainer.precision_plugin.forward_context():
                    _, logits = model(images, batch.labels)
                    loss = functional.binary_cross_entropy_with_logits(logits.float(), images)
                loss.backward()
                optimizer.step()

        bare_steps(self.warmups - 1)
        bare = timed(lambda: bare_steps(steps), model.device, repeats=1, warmups=0).median / steps
        raise Timed(batch.total, memory, step, bare)


def training(setting: Setting, name: str) -> Iterator[Row]:
    """Time a config, or several that are laid over each other."""
    configs = name.split()
    Noise.shape = IMAGE_CONFIGS[name]
    stopwatch = {"warmups": 1, "seconds": 0.0} if setting.is_small else {"warmups": 4, "seconds": SECONDS}
    settings: dict[str, Any] = {
        "data": f"{__name__}.Noise",
        "data.batch_size": read_config(configs[-1])["data"]["init_args"]["batch_size"],
        "trainer.accelerator": setting.accelerator,
        "trainer.limit_val_batches": 0,
        "trainer.enable_checkpointing": False,
        "trainer.callbacks+": json.dumps({"class_path": f"{__name__}.Stopwatch", "init_args": stopwatch}),
    }
    if setting.is_small:
        settings |= {"data.batch_size": 20, "model.directions": "RandomDirections", "model.directions.count": 10}
        Noise.shape = (Noise.shape[0], 28, 28)
    if {"natural_images", "translate_photos"} & set(configs):
        settings["model.reconstruction.network"] = _untrained_resnet()
    if setting.device == "cuda":
        torch.cuda.empty_cache()
        torch.cuda.reset_peak_memory_stats()

    try:
        run("fit", configs, settings)
    except Timed as result:
        rows, memory, step, bare = result.args
    _rate_file(name).write_text(str(rows / step))
    times = [f"{1e3 * seconds:,.1f} ms" for seconds in (step, bare)]
    peak = f"{memory:,.0f} MB" + ("" if setting.device == "cuda" else " of the process")
    yield f"`{name}`", f"{rows:,}", f"{1 / step:.1f}", peak, *times, f"{step / bare:.2f}"


def _untrained_resnet() -> str:
    """A folder with a network that costs what the pretrained one does."""
    import timm
    from safetensors.torch import save_file

    folder = Path("resnet")
    with suppress(FileExistsError):
        folder.mkdir()
        network = timm.create_model("resnet18")
        save_file(network.state_dict(), folder / "model.safetensors")
        config = {"architecture": "resnet18", "pretrained_cfg": network.pretrained_cfg}
        (folder / "config.json").write_text(json.dumps(config))
    return str(folder)


def _rate_file(name: str) -> Path:
    return Path(f"{name.replace('/', '_')}.rate")


def study(setting: Setting, name: str) -> Iterator[Row]:
    if not _rate_file(name).is_file():
        raise NotRun("its speed was not measured")
    images = TRAINING_IMAGES[name] * read_config(name)["trainer"]["max_epochs"]
    hours = images / float(_rate_file(name).read_text()) / 3600
    yield f"`{name}`", f"{images:,}", f"{hours:,.2f} h", f"{PAPER_ROWS * hours:,.1f} h"
