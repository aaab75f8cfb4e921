"""Whether training ran to its end, as the Trainer and as a checkpoint tell it."""

from pathlib import Path
from typing import Any

from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import Timer

from fairswae.training.checkpoints import HEADER, SafeCheckpointIO
from fairswae.training.internals import epochs_done


def reached_limit(checkpoint: dict[str, Any], limits: dict[str, Any]) -> bool:
    """Whether these Trainer arguments leave a checkpoint no step to train."""
    done = {"max_steps": checkpoint.get("global_step", 0), "max_epochs": epochs_done(checkpoint)}
    return any(isinstance(limits.get(name), int) and 0 <= limits[name] <= count for name, count in done.items())


def final_step(checkpoint: dict[str, Any]) -> int | None:
    """The step at which a checkpoint's run ended, or None if it had not. Release 0.1 did not note it."""
    header = checkpoint[HEADER]
    if "final_step" in header:
        return header["final_step"]
    return checkpoint.get("global_step", 0) if reached_limit(checkpoint, header["trainer"]) else None


def cut_short(trainer: Trainer) -> bool:
    """Whether `max_time` stopped a run that had a length to reach. Early stopping is a proper end."""
    timers = [c for c in trainer.callbacks if isinstance(c, Timer)]  # type: ignore[attr-defined]
    late = any((left := timer.time_remaining()) is not None and left <= 0 for timer in timers)
    planned = trainer.max_steps > 0 or (trainer.max_epochs or 0) > 0
    return trainer.strategy.broadcast(late) and planned and trainer.global_step < trainer.estimated_stepping_batches


def kept_checkpoints(trainer: Trainer) -> list[str]:
    """The files that checkpoint callbacks chose during this run. Rank 0 knows them."""
    kept = set()
    for callback in trainer.checkpoint_callbacks:
        paths = [getattr(callback, "best_model_path", ""), *getattr(callback, "best_k_models", ())]
        paths += [getattr(callback, "last_model_path", "")] if getattr(callback, "save_last", None) else []
        folder = Path(getattr(callback, "dirpath", None) or "").resolve()
        # After resuming elsewhere, a callback still remembers the files of the first run.
        kept |= {path.resolve() for path in map(Path, filter(None, paths)) if folder in path.resolve().parents}
    return sorted(str(path) for path in kept if path.is_file())


def mark_finished(trainer: Trainer, step: int) -> None:
    """Note in those files that the run which they were chosen from has ended."""
    files = SafeCheckpointIO()
    for path in kept_checkpoints(trainer) if trainer.is_global_zero else []:
        checkpoint = files.load_checkpoint(path)
        checkpoint[HEADER]["final_step"] = step
        files.save_checkpoint(checkpoint, path)
