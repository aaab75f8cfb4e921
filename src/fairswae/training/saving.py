"""When checkpoints are written: at intervals, at the best validation, at the end, and on a signal."""

import math
import signal
import threading
import time
from pathlib import Path
from types import FrameType
from typing import Any

import torch
import torch.distributed as dist
from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint

from fairswae.distributed import gather_objects
from fairswae.errors import require
from fairswae.training.checkpoints import SafeCheckpointIO

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Interrupted(SystemExit):
    """A signal stopped training, after a checkpoint was saved. The exit status is 128 + the signal."""

    def __init__(self, signal_number: int, checkpoint: Path, step: int) -> None:
        super().__init__(128 + signal_number)
        self.checkpoint, self.step = checkpoint, step


class RunCheckpoints(Checkpoint):
    """Keeps `last.ckpt` and `best.ckpt` in the run folder, each replaced atomically.

    On SIGTERM or Ctrl-C at any rank, all ranks finish their step, save and exit. A second Ctrl-C stops at once.

    Args:
        every_seconds: The time between saves of `last.ckpt`.
        monitor: The logged validation score whose lowest value is kept as `best.ckpt`.
    """

    def __init__(self, every_seconds: float = 60.0, monitor: str = "val/score") -> None:
        require(every_seconds >= 0, f"every_seconds cannot be negative, got {every_seconds}")
        self.every_seconds = every_seconds
        self.monitor = monitor
        self._best = math.inf
        self._signal = 0
        self._handlers: dict[signal.Signals, Any] = {}
        self._group: Any = None

    @property
    def best_model_path(self) -> str:
        """As on Lightning's `ModelCheckpoint`: empty until there is one."""
        return str(self._folder / "best.ckpt") if self._best < math.inf else ""

    def state_dict(self) -> dict[str, Any]:
        return {"best": self._best}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._best = state_dict["best"]

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        trainer.strategy.checkpoint_io = SafeCheckpointIO()
        self._folder = Path(trainer.log_dir or trainer.default_root_dir)

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if not trainer.strategy.broadcast((self._folder / "best.ckpt").exists()):
            self._best = math.inf  # resumed into a new folder
        self._saved_at, self._signal = time.monotonic(), 0
        if trainer.world_size > 1:  # ranks vote over the CPU, so that no step waits for its GPU
            self._group = dist.new_group(backend="gloo")
        if threading.current_thread() is threading.main_thread():
            self._handlers = {number: signal.signal(number, self._on_signal) for number in STOP_SIGNALS}

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        # Resumed at an epoch's last batch, Lightning does not count the next epoch as begun. A checkpoint
        # with that count would repeat batches, and so lengthen the run.
        for epochs in (trainer.fit_loop.epoch_progress.total, trainer.fit_loop.epoch_progress.current):
            epochs.ready = epochs.started = epochs.processed + 1  # type: ignore[attr-defined]
        if trainer.fit_loop._should_accumulate():  # a checkpoint holds no half-summed gradients
            return
        votes = torch.tensor([self._signal, time.monotonic() - self._saved_at >= self.every_seconds])
        if self._group is not None:
            dist.all_reduce(votes, dist.ReduceOp.MAX, self._group)
        stop, due = votes.tolist()
        if stop or due:
            self._save(trainer, "last.ckpt")
            self._saved_at = time.monotonic()
        if stop:
            raise Interrupted(stop, self._folder / "last.ckpt", trainer.global_step)

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.state.fn != "fit" or trainer.sanity_checking or trainer.callback_metrics.get("val/collapsed"):
            return
        score = trainer.strategy.broadcast(float(trainer.callback_metrics.get(self.monitor, math.inf)))
        if score < self._best:
            self._best = score
            self._save(trainer, "best.ckpt")

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._save(trainer, "last.ckpt")
        self._restore_handlers()
        if stop := max(gather_objects(self._signal)):
            raise Interrupted(stop, self._folder / "last.ckpt", trainer.global_step)

    def on_exception(self, trainer: Trainer, pl_module: LightningModule, exception: BaseException) -> None:
        self._restore_handlers()

    def _save(self, trainer: Trainer, name: str) -> None:
        if not trainer.fast_dev_run:  # type: ignore[attr-defined]
            trainer.save_checkpoint(self._folder / name, weights_only=False)  # with the optimizer's state

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        now = time.monotonic()
        if not self._signal:
            self._signal, self._signalled_at = number, now
        elif number == signal.SIGINT and now - self._signalled_at > 1:  # launchers pass the first one on
            raise KeyboardInterrupt

    def _restore_handlers(self) -> None:
        while self._handlers:
            signal.signal(*self._handlers.popitem())
