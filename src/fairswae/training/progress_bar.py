"""One bar for the whole run, so that the time left is the run's and not the epoch's."""

from typing import Any

from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import ProgressBar
from tqdm.auto import tqdm

from fairswae.progress import progress


class StepProgressBar(ProgressBar):
    """Shows the steps done, the time left, and the module's `status`."""

    def __init__(self) -> None:
        super().__init__()
        self._enabled = True
        self._bar: tqdm | None = None
        self._shown: dict[str, float] = {}

    def enable(self) -> None:
        self._enabled = True

    def disable(self) -> None:
        self._enabled = False

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self._enabled:
            steps, self._shown = trainer.estimated_stepping_batches, {}
            self._bar = progress(None, "Training", total=steps, initial=trainer.global_step, unit="step")

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        if self._bar is not None:
            if (status := getattr(pl_module, "status", {})) != self._shown:
                self._shown = dict(status)
                self._bar.set_postfix(status, refresh=False)
            self._bar.update(trainer.global_step - self._bar.n)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self._bar is not None:
            self._bar.close()

    def on_exception(self, trainer: Trainer, pl_module: LightningModule, exception: BaseException) -> None:
        self.on_train_end(trainer, pl_module)
