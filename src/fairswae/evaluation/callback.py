"""Per-class FID during training."""

import math
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer

from fairswae.autoencoder.generating import generated_images
from fairswae.autoencoder.module import MAX_CLASS_CURVES, FairSWAE
from fairswae.data.images.base import ImageData
from fairswae.data.images.chunks import CHUNK, Images, real_images
from fairswae.distributed import rank_and_size
from fairswae.errors import InputError, require
from fairswae.metrics.class_frechet import ClassFrechetDistance
from fairswae.metrics.extractors.base import Extractor
from fairswae.metrics.extractors.inception import InceptionFeatures
from fairswae.metrics.fairness import f_and_w


class FrechetScores(Callback):
    """Logs the Fréchet distance from generated images to each validation class, with F and W, as `val_FID/…`.

    All devices share the extraction. Training takes the same course with and without this callback.

    Args:
        extractor: `InceptionFeatures` by default. With another, the curves take its distance's name.
        samples: Generated images, and the most real ones.
        every_n_steps: The training steps between two scorings.
    """

    def __init__(self, extractor: Extractor | None = None, samples: int = 2000, every_n_steps: int = 1000) -> None:
        require(samples >= 2 and every_n_steps >= 1, "samples must be at least 2, and every_n_steps at least 1")
        self.extractor = InceptionFeatures() if extractor is None else extractor
        self.samples, self.every_n_steps = samples, every_n_steps

    def on_fit_start(self, trainer: Trainer, model: Any) -> None:
        data = getattr(trainer, "datamodule", None)
        if not isinstance(model, FairSWAE) or not isinstance(data, ImageData):
            raise InputError("FrechetScores needs a FairSWAE and a DataModule from fairswae.data")
        self.extractor.prepare()
        images, self._scored_step = data.splits["val"], trainer.global_step
        sizes = images.labels.bincount()
        sizes = sizes[sizes >= 2]
        require(len(sizes) >= 2, "FrechetScores needs two validation images in each of two classes")
        self._metric = ClassFrechetDistance(len(data.class_names), self.extractor, reset_real_features=False)
        per_class = min(int(sizes.min()), max(self.samples // len(sizes), 2))
        self._add(real_images(images, per_class, min_class=2), model.device)

    def on_train_batch_end(self, trainer: Trainer, model: Any, outputs: Any, batch: Any, batch_idx: int) -> None:
        step = trainer.global_step
        if step % self.every_n_steps or step in (0, self._scored_step):
            return
        self._scored_step = step
        self._add(generated_images(model, self.samples, seed=0), model.device)
        found = zip(model.class_names, self._metric.compute().tolist(), strict=True)
        self._metric.reset()
        distances = {name: value for name, value in found if not math.isnan(value)}
        f, w = f_and_w(list(distances.values()))
        curves = {f"class/{name}": value for name, value in list(distances.items())[:MAX_CLASS_CURVES]}
        prefix = f"val_{self.extractor.frechet_name}"
        model.log_scalars({f"{prefix}/{name}": value for name, value in ({"F": f, "W": w} | curves).items()})

    def _add(self, images: Images, device: torch.device) -> None:
        rank, size = rank_and_size()
        for rows in torch.arange(images.size).split(CHUNK)[rank::size]:
            labels = None if images.labels is None else images.labels[rows]
            self._metric.update(images.take(rows).to(device), real=images.real, labels=labels)
