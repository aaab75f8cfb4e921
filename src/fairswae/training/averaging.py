"""Lightning's moving average of the weights, kept on their device and updated all at once."""

from itertools import chain
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import EMAWeightAveraging


class _OnDevice(EMAWeightAveraging):
    """The stock one makes its copy before the model has moved, and so fetches every weight to the host at each step."""

    @property
    def state_key(self) -> str:
        return "EMAWeightAveraging"

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        average: Any = self._average_model
        if not average.use_buffers:
            return
        average.module.to(pl_module.device)
        decay = float(average.avg_fn(torch.ones((), dtype=torch.float64), torch.zeros(()), 1))
        stock = type(average).update_parameters

        @torch.no_grad()
        def update(model: LightningModule) -> None:
            if not average.n_averaged:
                stock(average, model)
                return
            pairs = list(zip(*(chain(own.parameters(), own.buffers()) for own in (average.module, model)), strict=True))
            for floats in (True, False):
                if chosen := [pair for pair in pairs if pair[0].is_floating_point() == floats]:
                    ours, theirs = map(list, zip(*chosen, strict=True))
                    torch._foreach_lerp_(ours, theirs, 1 - decay) if floats else torch._foreach_copy_(ours, theirs)
            average.n_averaged += 1

        average.update_parameters = update


def keep_averages_on_device(callbacks: list[Callback]) -> None:
    """Turn each stock `EMAWeightAveraging` that was given no device into ours. Checkpoints see no change."""
    for callback in callbacks:
        if type(callback) is EMAWeightAveraging and callback._device is None:
            callback.__class__ = _OnDevice
