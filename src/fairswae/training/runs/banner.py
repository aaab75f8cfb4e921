"""What a run shows: its data, its length and its devices as it starts, and one bar for all of its steps."""

import math
import textwrap
from typing import Any

from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import ProgressBar
from tqdm.auto import tqdm

from fairswae._support.console import say
from fairswae._support.progress import progress

MAX_CLASSES_SHOWN = 20
LABEL_WIDTH = 13


def tell(label: str, text: str) -> None:
    """Print one entry, in line with the others. Paths are never broken."""
    indents = f"{label:<{LABEL_WIDTH}}", " " * LABEL_WIDTH
    wrapper = textwrap.TextWrapper(120, *indents, break_long_words=False, break_on_hyphens=False)
    say(wrapper.fill(text))


def tell_data(data: Any, model: Any) -> None:
    """The splits, the size of a row and the classes with their counts; or a barycenter's inputs."""
    if not getattr(data, "splits", None):
        if measures := getattr(model, "measures", None):
            tell("Inputs", _listing([f"{n} ({m.size:,} points)" for n, m in zip(model.names, measures, strict=True)]))
        return
    sizes = ", ".join(f"{len(data.splits[name]):,} {name}" for name in ("train", "val", "test") if name in data.splits)
    tell("Data", f"{type(data).__name__}: {sizes} {data.noun} of {data.row_size()}")
    counts = data.splits["train"].labels.bincount(minlength=len(data.class_names)).tolist()
    classes = _listing([f"{name} ({count:,})" for name, count in zip(data.class_names, counts, strict=True)])
    spread = f"; from {min(counts):,} to {max(counts):,} in a class" if len(counts) > MAX_CLASSES_SHOWN else ""
    tell("Classes", f"{len(counts):,} classes, with their training {data.noun}: {classes}{spread}")


def tell_length(trainer: Trainer) -> None:
    """The steps ahead, and the limit that they come from."""
    steps = trainer.estimated_stepping_batches
    length = f"{steps:,} steps" if 0 <= steps < math.inf else "until it is stopped"
    if steps != trainer.max_steps and (trainer.max_epochs or 0) > 0:
        length += f" (max_epochs={trainer.max_epochs}"
        length += f", which ends it before max_steps={trainer.max_steps})" if trainer.max_steps > 0 else ")"
    elif (trainer.max_epochs or 0) > 0:
        length += f" (max_steps, which is reached by max_epochs={trainer.max_epochs})"
    start = f", carrying on from step {trainer.global_step:,}" if trainer.global_step else ""
    tell("Training", f"{length}{start}, in precision {trainer.precision}")


def _listing(entries: list[str]) -> str:
    rest = f" and {len(entries) - MAX_CLASSES_SHOWN:,} more" if len(entries) > MAX_CLASSES_SHOWN else ""
    return ", ".join(entries[:MAX_CLASSES_SHOWN]) + rest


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
