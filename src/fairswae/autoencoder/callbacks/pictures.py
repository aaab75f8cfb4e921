"""The callback that sends an autoencoder's pictures to TensorBoard and to the run folder."""

import math
import time
from typing import Any

import numpy as np
from lightning.pytorch import Callback, Trainer
from PIL import Image

from fairswae.autoencoder.callbacks.class_curves import CHARTS, LAYOUT, TRAINING_LAYOUT, History, class_charts
from fairswae.autoencoder.model import Autoencoder
from fairswae.autoencoder.record import SplitRecord
from fairswae.reports.figures import save_picture
from fairswae.reports.pictures import latent_picture

SECONDS_BETWEEN = 60
#: Of a class's curve. Past this, every other point is dropped.
MAX_POINTS = 100


def draw_pictures(model: Autoencoder, record: SplitRecord, history: History) -> dict[str, Image.Image]:
    """Draw the classes' curves, a scatter plot of the latent codes, and the pictures of the model's domain.

    Args:
        model: The autoencoder.
        record: Its codes and examples on a split.
        history: The classes' validation scores so far.

    Returns:
        Pictures by their tags in TensorBoard.
    """
    pictures = class_charts(history)
    pictures["latent"] = latent_picture(record.codes, record.labels, record.names, "Codes by class")
    return pictures | model.domain.pictures(model, record.examples)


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
        self._history = {step: scores for step, scores in self._history.items() if step <= trainer.global_step}
        if model.tensorboard:
            model.tensorboard.add_custom_scalars(LAYOUT if sum(trainer.num_val_batches) else TRAINING_LAYOUT)

    def on_validation_end(self, trainer: Trainer, model: Any) -> None:
        if trainer.state.fn != "fit" or trainer.sanity_checking:
            return
        self._history[trainer.global_step] = {
            tag: float(value) for tag, value in trainer.callback_metrics.items() if tag.partition("/")[0] in CHARTS
        }
        if len(self._history) > MAX_POINTS:
            self._history = dict(list(self._history.items())[::2])

        is_due = time.monotonic() - self._drawn_at >= SECONDS_BETWEEN
        is_scored_next = model.run_config and trainer.global_step == trainer.max_steps
        if is_due and not is_scored_next:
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
