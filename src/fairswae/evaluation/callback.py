"""Per-class FID during training."""

import math
from itertools import compress
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.utilities import rank_zero_warn

from fairswae._support.errors import InputError, require
from fairswae._support.ranks import rank_and_size
from fairswae.autoencoder.inference.images import generated_images
from fairswae.autoencoder.module import FairSWAE
from fairswae.autoencoder.scoring import MAX_CLASS_CURVES
from fairswae.data.group_sizes import named_sizes, scorable
from fairswae.data.images.base import ImageData
from fairswae.data.images.chunks import CHUNK, Images, real_images
from fairswae.evaluation.real.spaces import as_extractor
from fairswae.metrics.class_frechet import ClassFrechetDistance
from fairswae.metrics.extractors.base import Extractor
from fairswae.metrics.fairness import f_and_w


class FrechetScores(Callback):
    """Logs the Fréchet distance from generated images to each validation class, with F and W, as `val_FID/…`.

    All devices share the extraction. Training takes the same course with and without this callback.
    If a `ModelCheckpoint` or an `EarlyStopping` monitors one of the scores, each validation scores anew too.

    Args:
        extractor: Or its name, as for `evaluate --features`. Inception by default. With another,
            the curves take its distance's name.
        samples: Generated images, and the most real ones.
        every_n_steps: The training steps between two scorings.
    """

    def __init__(
        self, extractor: Extractor | str | None = None, samples: int = 2000, every_n_steps: int = 1000
    ) -> None:
        require(samples >= 2 and every_n_steps >= 1, "samples must be at least 2, and every_n_steps at least 1")
        self.extractor = as_extractor("inception" if extractor is None else extractor)
        self.samples, self.every_n_steps = samples, every_n_steps

    def on_fit_start(self, trainer: Trainer, model: Any) -> None:
        data = getattr(trainer, "datamodule", None)
        if not isinstance(model, FairSWAE) or not isinstance(data, ImageData):
            raise InputError("FrechetScores needs a FairSWAE and a DataModule from fairswae.data")
        model.require_samples()
        self.extractor.prepare()
        images, self._scored_step = data.splits["val"], trainer.global_step
        sizes = images.labels.bincount(minlength=len(data.class_names)).tolist()
        kept = scorable(sizes)
        require(sum(kept) >= 2, "FrechetScores needs two classes with enough validation images, two at the least")
        if rare := {name: size for name, size, keep in zip(data.class_names, sizes, kept, strict=True) if not keep}:
            rank_zero_warn(f"FrechetScores leaves out classes with too few validation images: {named_sizes(rare)}")
        self._metric = ClassFrechetDistance(len(data.class_names), self.extractor, reset_real_features=False)
        per_class = min(*compress(sizes, kept), max(self.samples // sum(kept), 2))
        self._add(real_images(images, per_class, kept), model.device)
        self._prefix, self._values = f"val_{self.extractor.frechet_name}/", dict[str, float]()
        if model.tensorboard:
            real = f"{per_class:,} validation images of each class"
            text = f"{self.extractor.name} features, from {self.samples:,} generated images to {real}"
            model.tensorboard.add_text(f"{self._prefix}protocol", text, trainer.global_step)

    def on_train_batch_end(self, trainer: Trainer, model: Any, outputs: Any, batch: Any, batch_idx: int) -> None:
        step = trainer.global_step
        if step % self.every_n_steps == 0 and step not in (0, self._scored_step):
            self._score(model)
            model.log_dict(self._values, on_step=True, on_epoch=False, logger=False, batch_size=1)

    def on_validation_epoch_end(self, trainer: Trainer, model: Any) -> None:
        """What monitors a score must never meet a missing or a stale one."""
        if trainer.state.fn != "fit" or trainer.sanity_checking:
            return
        callbacks = trainer.callbacks  # type: ignore[attr-defined]
        if any(str(getattr(callback, "monitor", "")).startswith(self._prefix) for callback in callbacks):
            if self._scored_step != trainer.global_step or not self._values:
                self._score(model)
            model.log_dict(self._values, logger=False, batch_size=1, sync_dist=True, reduce_fx="max")

    def _score(self, model: Any) -> None:
        self._scored_step = model.global_step
        self._add(generated_images(model, self.samples, seed=0), model.device)
        found = zip(model.class_names, self._metric.compute().tolist(), strict=True)
        self._metric.reset()
        distances = {name: value for name, value in found if not math.isnan(value)}
        f, w = f_and_w(list(distances.values()))
        curves = {f"class/{name}": value for name, value in list(distances.items())[:MAX_CLASS_CURVES]}
        self._values = {self._prefix + name: value for name, value in ({"F": f, "W": w} | curves).items()}
        model.log_scalars(self._values)  # `log` would reach the loggers only on one step in `log_every_n_steps`

    def _add(self, images: Images, device: torch.device) -> None:
        rank, size = rank_and_size()
        for rows in torch.arange(images.size).split(CHUNK)[rank::size]:
            labels = None if images.labels is None or not images.real else images.labels[rows]
            self._metric.update(images.take(rows).to(device), real=images.real, labels=labels)
