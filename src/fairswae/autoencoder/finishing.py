"""Fitting an autoencoder's flow and sampler, once its networks are trained."""

from typing import TYPE_CHECKING, Any

import torch
from lightning.pytorch import Callback, Trainer
from torch import Tensor

from fairswae.autoencoder.batches import as_batch, global_labels
from fairswae.autoencoder.checks import evaluating
from fairswae.data.grouped import GroupedData
from fairswae.distributed import gather_rows, own_rows
from fairswae.precision import at_least_float32, no_autocast
from fairswae.seeding import seeded
from fairswae.training.checkpoints import SafeCheckpointIO
from fairswae.training.endings import kept_checkpoints

if TYPE_CHECKING:
    from fairswae.autoencoder.module import FairSWAE

MAX_CODES = 100_000
PRIOR_SAMPLES = 100_000


def finishing_state(model: "FairSWAE") -> dict[str, Tensor]:
    """The entries of the model's state that are fitted at the end."""
    return {name: value for name, value in model.state_dict().items() if name.startswith(("flow.", "sampler."))}


class Finishing(Callback):
    """Fits them for the last weights, before those are saved, and for the best checkpoint's too."""

    def on_train_start(self, trainer: Trainer, model: Any) -> None:
        model.flow.reset()  # a finished run may be trained further
        if model.sampler is not None:
            model.sampler.counts.zero_()

    def on_train_end(self, trainer: Trainer, model: Any) -> None:
        _fit(trainer, model)
        for path in trainer.strategy.broadcast(kept_checkpoints(trainer)):
            _refit(trainer, model, path)


def _refit(trainer: Trainer, model: "FairSWAE", path: str) -> None:
    files, last = SafeCheckpointIO(), {name: value.clone() for name, value in model.state_dict().items()}
    checkpoint = files.load_checkpoint(path) if trainer.is_global_zero else {}
    weights, fitted = trainer.strategy.broadcast(checkpoint.get("state_dict", {})), finishing_state(model)
    if not all(torch.equal(value.cpu(), weights[name]) for name, value in last.items() if name not in fitted):
        model.load_state_dict(weights)
        _fit(trainer, model)
    if trainer.is_global_zero:
        checkpoint["state_dict"].update(finishing_state(model))
        files.save_checkpoint(checkpoint, path)
    model.load_state_dict(last)


def _fit(trainer: Trainer, model: "FairSWAE") -> None:
    """The flow meets one more epoch of training batches, and the sampler each training row once.

    Both work before the swirl, where a class is still in one piece.
    """
    with torch.no_grad(), evaluating(model), no_autocast(model.device), seeded(model.seed, "flow", device=model.device):
        if model.flow_steps:
            model.flow.fit(_codes(model, trainer.train_dataloader)[0], model.prior.sample(PRIOR_SAMPLES))
        if model.sampler is not None:
            data, classes = getattr(trainer, "datamodule", None), len(model.class_names)
            whole = isinstance(data, GroupedData) and data.loader("train", max(MAX_CODES // classes, 1))
            codes, labels = _codes(model, whole or trainer.train_dataloader)
            model.require_finite(codes)
            codes, labels = model.flow(codes).cpu(), labels.cpu()
            model.sampler.fit([codes[labels == label] for label in range(classes)])


def _codes(model: "FairSWAE", loader: Any) -> tuple[Tensor, Tensor]:
    """The codes before the flow, and the labels, of all ranks."""
    codes, labels, count = [], [], 0
    for batch in map(as_batch, loader):
        own = at_least_float32(model.prior.anchor).new_zeros(0, model.prior.dim)
        if len(batch.labels):
            own = at_least_float32(model.encoder(model.prepare(batch.inputs.to(model.device))))
        codes.append(gather_rows(model.noisy(own, batch.total, own_rows(batch.total)), batch.total))
        labels.append(global_labels(batch._replace(labels=batch.labels.to(model.device))))
        if (count := count + batch.total) >= MAX_CODES:
            break
    return torch.cat(codes), torch.cat(labels)
