"""An exponential moving average of the weights that stays on their device, and is updated all at once."""

from itertools import chain
from typing import Any

import torch
from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import EMAWeightAveraging


class OnDeviceAveraging(EMAWeightAveraging):
    """What a config's `EMAWeightAveraging` is built as. It takes the same arguments, and writes the same checkpoints.

    Lightning's makes its copy before the model has moved, and so fetches every weight to the host at each step. On a
    CPU, or with a `device` among its arguments, this one does just what Lightning's does.
    """

    @property
    def state_key(self) -> str:
        return "EMAWeightAveraging"

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        average: Any = self._average_model
        if pl_module.device.type == "cpu" or self._device is not None or not average.use_buffers:
            return
        average.module.to(pl_module.device)
        decay = float(average.avg_fn(torch.ones((), dtype=torch.float64), torch.zeros(()), 1))
        first_update = type(average).update_parameters

        @torch.no_grad()
        def update(model: LightningModule) -> None:
            if not average.n_averaged:
                first_update(average, model)
                return
            averages = list(chain(average.module.parameters(), average.module.buffers()))
            values = list(chain(model.parameters(), model.buffers()))
            floats = [index for index, value in enumerate(values) if value.is_floating_point()]
            others = [index for index, value in enumerate(values) if not value.is_floating_point()]
            if floats:
                torch._foreach_lerp_([averages[i] for i in floats], [values[i] for i in floats], 1 - decay)
            if others:
                torch._foreach_copy_([averages[i] for i in others], [values[i] for i in others])
            average.n_averaged += 1

        average.update_parameters = update
