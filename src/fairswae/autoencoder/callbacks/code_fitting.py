"""Fitting parts, such as the flow and the sampler, to the latent codes once the networks are trained."""

from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
from torch import Tensor

from fairswae._support.errors import require
from fairswae._support.precision import full_precision
from fairswae._support.ranks import gather_rows
from fairswae._support.seeding import seeded
from fairswae.autoencoder.model import evaluating
from fairswae.data.grouped import GroupedData
from fairswae.data.loader import as_batch
from fairswae.parts import Part
from fairswae.sliced.maps import InvertibleMap, MapChain
from fairswae.training.checkpoints.fitted import fit_to_all_kept, state_of

MAX_CODES = 100_000


class CodeFitting(Callback):
    """Calls each part's `fit_to_codes` for the last weights, before those are saved, and for each kept checkpoint."""

    def on_train_end(self, trainer: Trainer, model: Any) -> None:
        parts = [part for part in model.named_parts().values() if part.overrides(Part.fit_to_codes)]
        names = model.fitted_names(parts)
        if not state_of(model, names):
            return
        with torch.no_grad(), evaluating(model), full_precision(model.device):
            fit_to_all_kept(trainer, model, names, lambda _: self._fit(trainer, model, parts))

    def _fit(self, trainer: Trainer, model: Any, parts: list[Part]) -> None:
        """Each map is fitted to the codes after the maps before it. Other parts see them after all of those."""
        maps = [invertible for invertible in model.maps if not invertible.preserves_prior]
        with seeded(model.seed, "flow", device=model.device):
            for index, invertible in enumerate(maps):
                invertible.fit_to_codes(_TrainingCodes(trainer, model, MapChain(maps[:index])))
            for part in parts:
                if not isinstance(part, InvertibleMap):
                    part.fit_to_codes(_TrainingCodes(trainer, model, MapChain(maps)))


class _TrainingCodes:
    """The `TrainingCodes` of a model, after some of its maps."""

    def __init__(self, trainer: Trainer, model: Any, maps: MapChain) -> None:
        self._trainer = trainer
        self._model = model
        self._maps = maps

    def pooled(self) -> Tensor:
        codes, _ = self._encode(self._trainer.train_dataloader)
        return codes

    def by_class(self) -> list[Tensor]:
        classes = len(self._model.class_names)
        data = getattr(self._trainer, "datamodule", None)
        loader = self._trainer.train_dataloader
        if isinstance(data, GroupedData):  # each row once, where training batches repeat those of rare classes
            loader = data.loader("train", max(MAX_CODES // classes, 1))
        codes, labels = self._encode(loader)
        codes = codes.cpu()
        return [codes[labels == label] for label in range(classes)]

    def _encode(self, loader: Any) -> tuple[Tensor, Tensor]:
        """The (N, h) codes of all ranks on the device, and their (N,) labels on the CPU."""
        codes = []
        labels = []
        for batch in map(as_batch, loader):
            local_codes = self._model.local_posterior(batch).sample(batch.total)
            codes.append(gather_rows(local_codes, batch.total))
            labels.append(gather_rows(batch.labels.to(local_codes.device), batch.total))
            if sum(map(len, codes)) >= MAX_CODES:
                break
        all_codes = torch.cat(codes)
        require(all_codes.isfinite().all(), "training diverged: the codes are NaN or infinite")
        return self._maps(all_codes), torch.cat(labels).cpu()
