"""Fitting an autoencoder's flow, once its networks are trained."""

from typing import Any

import torch
from lightning.pytorch import Callback, Trainer

from fairswae.autoencoder.batches import as_batch, global_codes
from fairswae.autoencoder.checks import evaluating
from fairswae.precision import no_autocast
from fairswae.seeding import seeded

MAX_CODES = 100_000
PRIOR_SAMPLES = 100_000


class FlowFitting(Callback):
    """Fits the flow to one more epoch of training batches. It runs before the last checkpoint is saved."""

    def on_train_start(self, trainer: Trainer, model: Any) -> None:
        model.flow.reset()  # a finished run may be trained further

    def on_train_end(self, trainer: Trainer, model: Any) -> None:
        parts, device = [], model.device
        with torch.no_grad(), evaluating(model), no_autocast(device), seeded(model.seed, "flow", device=device):
            for batch in map(as_batch, trainer.train_dataloader or []):
                parts.append(global_codes(model.encoder(model.prepare(batch.inputs.to(device))), batch)[0])
                if len(parts) * batch.total >= MAX_CODES:
                    break
            model.flow.fit(torch.cat(parts), model.prior.sample(PRIOR_SAMPLES))
