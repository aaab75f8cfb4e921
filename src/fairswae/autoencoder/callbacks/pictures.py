"""An autoencoder's pictures, and the callback that sends them to TensorBoard and the run folder."""

import math
import time
from typing import Any

import numpy as np
import torch
from lightning.pytorch import Callback, Trainer
from PIL import Image

from fairswae._support.seeding import seeded
from fairswae.autoencoder.callbacks.class_curves import CHARTS, LAYOUT, History, class_charts
from fairswae.autoencoder.model import Autoencoder
from fairswae.autoencoder.record import SplitRecord
from fairswae.reports.figures import image_grid, save_picture
from fairswae.reports.pictures import latent_picture

COLUMNS = 10
GRID = 20
SECONDS_BETWEEN = 60
#: Of a class's curve. Past this, every other point is dropped.
MAX_POINTS = 100


def draw_pictures(model: Autoencoder, record: SplitRecord, history: History) -> dict[str, Image.Image]:
    """The classes' curves, the latent scatter, reconstructions, translations, samples and, in 2-D, the decoded grid."""
    pictures = class_charts(history)
    pictures["latent"] = latent_picture(record.codes, record.labels, record.names, "Codes by class")
    if not model.domain.has_pictures:
        return pictures
    if record.examples:
        originals = torch.stack(list(record.examples.values()))
        copies = model.decode(model.encode(originals), torch.tensor(list(record.examples)))
        pictures["reconstructions"] = image_grid(torch.cat([originals, copies.cpu()]), len(originals))
        if model.conditional:
            names = record.names[:COLUMNS]
            columns = [originals, *(model.translate(originals, label).cpu() for label in range(len(names)))]
            rows = torch.stack(columns, 1).flatten(0, 1)
            pictures["translations"] = image_grid(rows, len(columns), titles=["source", *names])
    with seeded("pictures", device=model.device):
        names = record.names[:COLUMNS] if model.knows_classes else []
        width = len(names) or COLUMNS
        samples = model.sample(width * COLUMNS, _cycle(width * COLUMNS, record, width))
        pictures["samples"] = image_grid(samples, width, titles=names)
        if model.prior.dim == 2:
            low, high = model.prior.sample(2000).float().cpu().quantile(torch.tensor([0.01, 0.99]), dim=0)
            ys, xs = torch.linspace(high[1], low[1], GRID), torch.linspace(low[0], high[0], GRID)
            codes = torch.cartesian_prod(ys, xs).flip(1)
            pictures["latent_grid"] = image_grid(model.decode(codes, _cycle(len(codes), record, len(codes))), GRID)
    return pictures


def _cycle(count: int, record: SplitRecord, most: int) -> torch.Tensor:
    return torch.arange(count) % min(len(record.names), most)


class Pictures(Callback):
    """Draws after the final scoring, and after a validation if the last pictures are a minute old."""

    def __init__(self) -> None:
        self._drawn_at = -math.inf
        self._history: dict[int, dict[str, float]] = {}

    def state_dict(self) -> dict[str, Any]:
        return {"history": self._history}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._history = dict(state_dict["history"])

    def on_train_start(self, trainer: Trainer, model: Any) -> None:
        self._history = {step: own for step, own in self._history.items() if step <= trainer.global_step}
        if model.tensorboard:
            model.tensorboard.add_custom_scalars(LAYOUT)

    def on_validation_end(self, trainer: Trainer, model: Any) -> None:
        if trainer.state.fn != "fit" or trainer.sanity_checking:
            return
        scores = {tag: float(own) for tag, own in trainer.callback_metrics.items() if tag.partition("/")[0] in CHARTS}
        self._history[trainer.global_step] = scores
        if len(self._history) > MAX_POINTS:
            self._history = dict(list(self._history.items())[::2])
        due = time.monotonic() - self._drawn_at >= SECONDS_BETWEEN
        if due and not (model.run_config and trainer.global_step == trainer.max_steps):  # else it is scored next
            self._draw(model)

    def on_test_end(self, trainer: Trainer, model: Any) -> None:
        self._draw(model)

    def _draw(self, model: Any) -> None:
        if model.run_folder is None:
            return
        for name, picture in draw_pictures(model, model.record, self._history).items():
            save_picture(picture, model.run_folder / f"{name.replace('/', '_')}.png")
            if model.tensorboard:
                model.tensorboard.add_image(name, np.array(picture), model.global_step, dataformats="HWC")
        self._drawn_at = time.monotonic()
