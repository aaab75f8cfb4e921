"""Fitting an autoencoder's flow and sampler, once its networks are trained."""

from collections.abc import Callable
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
from torch import Tensor

from fairswae._support.errors import require
from fairswae._support.precision import no_autocast
from fairswae._support.ranks import gather_rows
from fairswae._support.seeding import seeded
from fairswae.autoencoder.codes.samplers import Sampler
from fairswae.autoencoder.model import evaluating
from fairswae.data.grouped import GroupedData
from fairswae.data.loader import Batch, as_batch
from fairswae.sliced import Prior
from fairswae.sliced.flow import SlicedFlow
from fairswae.training.checkpoints.fitted import fit_to_all_kept

FITTED = ("flow.", "sampler.")
MAX_CODES = 100_000
PRIOR_SAMPLES = 100_000


class CodeFitting(Callback):
    """Fits them for the last weights, before those are saved, and for the best checkpoint's too.

    Args:
        encode: This rank's rows of a batch → their codes, before the flow.
    """

    def __init__(
        self, flow: SlicedFlow, sampler: Sampler | None, prior: Prior, encode: Callable[[Batch], Tensor]
    ) -> None:
        self.flow = flow
        self.sampler = sampler
        self.prior = prior
        self.encode = encode

    def on_train_start(self, trainer: Trainer, model: Any) -> None:
        self.flow.reset()  # a finished run may be trained further
        if self.sampler is not None:
            self.sampler.counts.zero_()

    def on_train_end(self, trainer: Trainer, model: Any) -> None:
        with torch.no_grad(), evaluating(model), no_autocast(model.device):
            fit_to_all_kept(trainer, model, FITTED, lambda _: self._fit(trainer, model.seed))

    def _fit(self, trainer: Trainer, seed: int) -> None:
        """The flow meets one more epoch of training batches, and the sampler each training row once."""
        with seeded(seed, "flow", device=self.prior.anchor.device):
            if len(self.flow.directions):
                self.flow.fit(self._codes(trainer.train_dataloader)[0], self.prior.sample(PRIOR_SAMPLES))
            if self.sampler is not None:
                data = getattr(trainer, "datamodule", None)
                classes = len(self.sampler.counts)
                whole = isinstance(data, GroupedData) and data.loader("train", max(MAX_CODES // classes, 1))
                codes, labels = self._codes(whole or trainer.train_dataloader)
                codes = self.flow(codes).cpu()
                self.sampler.learn([codes[labels == label] for label in range(classes)])

    def _codes(self, loader: Any) -> tuple[Tensor, Tensor]:
        """The codes and the labels of all ranks."""
        codes, labels = [], []
        for batch in map(as_batch, loader):
            codes.append(gather_rows(self.encode(batch), batch.total))
            labels.append(gather_rows(batch.labels.to(codes[-1].device), batch.total))
            if sum(map(len, codes)) >= MAX_CODES:
                break
        require(all(part.isfinite().all() for part in codes), "training diverged: the codes are NaN or infinite")
        return torch.cat(codes), torch.cat(labels).cpu()
