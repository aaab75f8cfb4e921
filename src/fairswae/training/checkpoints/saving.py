"""When checkpoints are written: at intervals, at the best validation, at the end, and on a signal."""

import math
import signal
import time
from pathlib import Path
from types import FrameType
from typing import Any

import torch
import torch.distributed as dist
from lightning.pytorch import LightningModule, Trainer

from fairswae._support.errors import require, warn
from fairswae._support.ranks import gather_objects
from fairswae.training.checkpoints.files import SafeCheckpointIO
from fairswae.training.cluster.signals import Interrupted, handle, stop_now
from fairswae.training.internals import LastInLogFolder
from fairswae.training.task import Task


class RunCheckpoints(LastInLogFolder):
    """Keeps `last.ckpt` and `best.ckpt` in the run folder, each replaced atomically.

    On SIGTERM or Ctrl-C at any rank, all ranks finish their step, save and exit. A second Ctrl-C stops at once.

    Args:
        every_seconds: The time between saves of `last.ckpt`.
        monitor: The logged validation score whose lowest value is kept as `best.ckpt`.
    """

    def __init__(self, every_seconds: float = 60.0, monitor: str = "val/score") -> None:
        super().__init__(monitor)
        require(every_seconds >= 0, f"every_seconds cannot be negative, got {every_seconds}")
        self.every_seconds = every_seconds
        self._best = math.inf
        self._signal = self._stop = self._due = 0
        self._group: Any = None

    @property
    def state_key(self) -> str:
        return type(self).__qualname__

    def state_dict(self) -> dict[str, Any]:
        return {"best": self._best}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        if self._fitting:  # testing an older checkpoint does not change which is the best
            self._note_best(state_dict["best"] if self._has_best else math.inf)

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        trainer.strategy.checkpoint_io = SafeCheckpointIO()
        self._folder, self._fitting = Path(trainer.log_dir or trainer.default_root_dir), stage == "fit"
        self._has_best = trainer.strategy.broadcast((self._folder / "best.ckpt").exists())
        self.dirpath, self._signal = str(self._folder), 0

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._saved_at, self._stop, self._due = time.monotonic(), 0, 0
        if trainer.world_size > 1:  # ranks vote over the CPU, so that the vote waits for no GPU
            self._group = dist.new_group(backend="gloo")
        others = [number for number in signal.valid_signals() if signal.getsignal(number) is stop_now]
        handle({signal.SIGINT, signal.SIGTERM, *others}, self._on_signal)  # Lightning puts the earlier ones back

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: Any, **__: Any) -> None:
        self._stop, self._due = self._signal, time.monotonic() - self._saved_at >= self.every_seconds
        if self._group is not None:
            votes = torch.tensor([self._stop, self._due])
            dist.all_reduce(votes, dist.ReduceOp.MAX, self._group)
            self._stop, self._due = votes.tolist()

    def on_train_batch_start(self, trainer: Trainer, pl_module: LightningModule, batch: Any, batch_idx: int) -> None:
        # Only now is all that belongs to the last step done: its validation, and perhaps the end of its epoch.
        if (self._stop or self._due) and batch_idx % trainer.accumulate_grad_batches == 0:  # no half-summed gradients
            self._save_last(trainer)
            if self._stop:
                raise Interrupted(self._stop, self._folder / "last.ckpt", trainer.global_step)

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        scores = trainer.callback_metrics
        if trainer.state.fn != "fit" or trainer.sanity_checking or scores.get("val/collapsed"):
            return
        if self.monitor not in scores and self.monitor != "val/score" and trainer.is_global_zero:
            warn(f"no best.ckpt is kept, since {self.monitor} is not among the scores: {', '.join(scores)[:400]}")
        score = trainer.strategy.broadcast(float(scores.get(str(self.monitor), math.inf)))
        if score < self._best:
            self._note_best(score)
            self._save(trainer, "best.ckpt")

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if isinstance(pl_module, Task):
            pl_module.note_end()
        self._save_last(trainer)

    def on_fit_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._group = None
        if trainer.max_steps == trainer.global_step == 0:
            self._save_last(trainer)
        if stop := max(gather_objects(self._signal)):
            raise Interrupted(stop, self._folder / "last.ckpt", trainer.global_step)

    def on_test_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.state.fn != "fit" or trainer.sanity_checking:
            handle([signal.SIGTERM], stop_now)  # Lightning's own handler would exit with status 0

    on_validation_start = on_predict_start = on_test_start

    def _note_best(self, score: float) -> None:
        self._best, found = score, score < math.inf
        self.best_model_path = str(self._folder / "best.ckpt") if found else ""
        self.best_model_score = torch.tensor(score) if found else None

    def _save_last(self, trainer: Trainer) -> None:
        self._save(trainer, "last.ckpt")
        self.last_model_path, self._saved_at, self._due = str(self._folder / "last.ckpt"), time.monotonic(), 0

    def _save(self, trainer: Trainer, name: str) -> None:
        if not trainer.fast_dev_run:  # type: ignore[attr-defined]
            trainer.save_checkpoint(self._folder / name, weights_only=False)  # with the optimizer's state

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        now = time.monotonic()
        if not self._signal:
            self._signal, self._signalled_at = number, now
        elif number == signal.SIGINT and now - self._signalled_at > 1:  # launchers pass the first one on
            raise KeyboardInterrupt
