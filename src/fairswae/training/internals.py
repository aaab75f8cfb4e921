"""All that this package knows of Lightning's insides. It reads them, and changes nothing in a live Trainer."""

from datetime import timedelta
from pathlib import Path
from typing import Any

from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import ModelCheckpoint


def batches_done(trainer: Trainer) -> int:
    """Training batches since the run began, across resumptions."""
    return trainer.fit_loop.epoch_loop.batch_progress.total.processed  # type: ignore[attr-defined]


def works_on_copies(trainer: Trainer) -> bool:
    """Whether, as under ddp_spawn, copies of the module are trained and only their weights come back."""
    return getattr(trainer.strategy, "_start_method", "popen") != "popen"


def group_timeout(trainer: Trainer) -> timedelta:
    """How long the strategy lets its ranks wait for each other."""
    return getattr(trainer.strategy, "_timeout", None) or timedelta(minutes=30)


def finding_learning_rate(trainer: Trainer) -> bool:
    """Whether `Tuner.lr_find` is at work, which raises the rate until training diverges."""
    return any(type(c).__module__.endswith(".tuner.lr_finder") for c in trainer.callbacks)  # type: ignore[attr-defined]


def settle_position(checkpoint: dict[str, Any]) -> None:
    """Move the position in a loaded checkpoint to the gap between two batches.

    From there Lightning carries on exactly. From inside a hook, where all checkpoints are saved, it may repeat a
    batch or miscount the epochs.
    """
    loop = checkpoint.get("loops", {}).get("fit_loop", {})
    batches, epochs = loop.get("epoch_loop.batch_progress"), loop.get("epoch_progress")
    if not batches or not epochs or not batches["current"]["ready"]:
        return
    closed = batches["is_last_batch"] and batches["total"]["ready"] == batches["total"]["processed"]
    batches["is_last_batch"] = False
    for scope in ("total", "current"):
        done, begun = batches[scope]["processed"], epochs[scope]["started"]
        batches[scope] = dict.fromkeys(batches[scope], 0 if closed and scope == "current" else done)
        epochs[scope] |= {"ready": begun} | dict.fromkeys(["processed", "completed"], begun if closed else begun - 1)


def drop_functions(checkpoint: dict[str, Any]) -> None:
    """Take out the method that an older torch's `SWALR` puts in its state, with which the file would not open."""
    averaging = (state.get("scheduler_state") for state in checkpoint.get("callbacks", {}).values())
    for state in filter(None, [*checkpoint.get("lr_schedulers", ()), *averaging]):
        state.pop("anneal_func", None)


def epochs_done(checkpoint: dict[str, Any]) -> int:
    """The whole epochs behind a checkpoint."""
    settle_position(checkpoint)
    progress = checkpoint.get("loops", {}).get("fit_loop", {}).get("epoch_progress")
    return progress["current"]["processed"] if progress else checkpoint.get("epoch", 0)


class LastInLogFolder(ModelCheckpoint):
    """A `ModelCheckpoint` that saves nothing by itself, and leads `ckpt_path="last"` to the Trainer's log folder."""

    def __init__(self, monitor: str) -> None:
        super().__init__(monitor=monitor, save_top_k=0, every_n_epochs=0)

    def _find_last_checkpoints(self, trainer: Trainer) -> set[str]:
        folder = getattr(trainer.logger, "log_dir", None) or getattr(trainer.logger, "save_dir", None)
        return {str(Path(folder or trainer.default_root_dir, "last.ckpt"))}
