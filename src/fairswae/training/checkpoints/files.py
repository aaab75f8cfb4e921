"""The checkpoint format, and reading and writing it safely.

A checkpoint is Lightning's, with one more key, "fairswae", of plain data:

    format    FORMAT_VERSION
    version   the fairswae release that wrote it
    seed      of the run
    name      of the run, or None
    model     a spec that rebuilds the module
    data      a spec that rebuilds its DataModule, or None
    trainer   the Trainer arguments that shape the result

Later releases added three keys, which older checkpoints lack:

    final_step  the step at which the run ended, or None if it had not
    data_mark   a hash that tells the training data from other data, or None
    init_from   the run whose weights this one started from, or None
"""

import io
from collections.abc import Collection, Sequence
from os import PathLike
from pathlib import Path
from typing import IO, Any

import torch
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import Timer
from lightning.pytorch.plugins.io import CheckpointIO

from fairswae._support.errors import InputError, require
from fairswae._support.files import atomic_path
from fairswae._support.torch_files import is_url, load_tensors
from fairswae.config.trust import vet
from fairswae.training.internals import epochs_done

FORMAT_VERSION = 1
HEADER = "fairswae"
# Where a run happens (devices, folders, loggers) is not stored: it may go on elsewhere.
STORED_TRAINER_KEYS = (
    "accumulate_grad_batches",
    "callbacks",
    "check_val_every_n_epoch",
    "deterministic",
    "gradient_clip_algorithm",
    "gradient_clip_val",
    "limit_train_batches",
    "limit_val_batches",
    "log_every_n_steps",
    "max_epochs",
    "max_steps",
    "overfit_batches",
    "precision",
    "val_check_interval",
)


def stored_trainer(trainer: Trainer, config: dict[str, Any] | None) -> dict[str, Any]:
    """The Trainer arguments for a header: from its config, or else as the Trainer shows them."""
    if config:
        return {key: config[key] for key in STORED_TRAINER_KEYS if key in config}
    always = ("max_steps", "max_epochs", "gradient_clip_val", "accumulate_grad_batches", "precision")
    # Types count: a limit of 1 is one batch, and 1.0 is all.
    usual = {"limit_train_batches": 1.0, "limit_val_batches": 1.0, "val_check_interval": 1.0}
    usual |= {"check_val_every_n_epoch": 1}
    stored = {key: getattr(trainer, key) for key in (*always, *usual)}
    if trainer.gradient_clip_algorithm:
        stored["gradient_clip_algorithm"] = trainer.gradient_clip_algorithm.value
    if torch.are_deterministic_algorithms_enabled():  # the Trainer sets this, and keeps no record of it
        stored["deterministic"] = "warn" if torch.is_deterministic_algorithms_warn_only_enabled() else True
    plain = {key: value for key, value in stored.items() if isinstance(value, int | float | str | None)}
    return {key: value for key, value in plain.items() if key in always or repr(value) != repr(usual.get(key, ""))}


def find_checkpoint(source: str | Path) -> str | Path:
    """The checkpoint that a file, a run folder or a URL stands for."""
    if is_url(source):
        return source
    path = Path(source).expanduser()
    if path.is_dir():
        runs = sorted(str(found.parent) for found in path.glob("*/last.ckpt"))
        hint = f". Name one of its runs: {', '.join(runs[:5])}" if runs else ""
        require((path / "last.ckpt").is_file(), f"{path} holds no last.ckpt{hint}")
        return path / "last.ckpt"
    hint = f". Name the file, as in RUN/{source}.ckpt" if str(source) in ("best", "last") else ""
    require(path.is_file(), f"there is no checkpoint at {path}{hint}")
    return path


def read_checkpoint(
    source: str | Path | IO[bytes], allow: Sequence[str] = (), skip: Collection[str] = ()
) -> dict[str, Any]:
    """Read a checkpoint whose header is safe to build from, less the model arguments in `skip`."""
    source = find_checkpoint(source) if isinstance(source, str | PathLike) else source
    checkpoint = read_unvetted(source)
    header = checkpoint[HEADER]
    for name in skip:
        header["model"]["init_args"].pop(name, None)
    if isinstance(callbacks := header["trainer"].get("callbacks"), list | dict):  # how progress looked is not kept
        listed = callbacks if isinstance(callbacks, list) else [callbacks]
        header["trainer"]["callbacks"] = [callback for callback in listed if not _is_stock_bar(callback)]
    allow = [allow] if isinstance(allow, str) else allow
    try:
        vet([header["model"], header["data"], header["trainer"].get("callbacks")], allow)
    except InputError as error:
        raise InputError(f"{source} is refused: {error}") from error
    return checkpoint


def read_unvetted(source: str | Path | IO[bytes]) -> dict[str, Any]:
    """Read a checkpoint file for its numbers. Nothing may be built from its header."""
    checkpoint = load_tensors(source)
    header = checkpoint.get(HEADER) if isinstance(checkpoint, dict) else None
    if not isinstance(header, dict) or type(header.get("format")) is not int:
        raise InputError(f"{source} is not a fairswae checkpoint")
    require(
        header["format"] <= FORMAT_VERSION,
        f"{source} has format {header['format']}, newer than this release reads ({FORMAT_VERSION}). Upgrade fairswae",
    )
    require(_is_whole(checkpoint), f"{source} is damaged: a part of it is missing")
    return checkpoint


def _is_stock_bar(callback: Any) -> bool:
    path = str(callback.get("class_path")) if isinstance(callback, dict) else ""
    return path.startswith("lightning.") and path.endswith("ProgressBar")


def _is_whole(checkpoint: dict[str, Any]) -> bool:
    def is_spec(value: Any) -> bool:
        return isinstance(value, dict) and "class_path" in value and isinstance(value.get("init_args"), dict)

    header = checkpoint[HEADER]
    return (
        isinstance(checkpoint.get("state_dict"), dict)
        and type(header.get("seed")) is int
        and isinstance(header.get("name", 0), str | None)
        and isinstance(header.get("final_step"), int | None)
        and isinstance(header.get("init_from"), str | None)
        and is_spec(header.get("model"))
        and (header.get("data", 0) is None or is_spec(header.get("data")))
        and isinstance(header.get("trainer"), dict)
        and set(header["trainer"]) <= set(STORED_TRAINER_KEYS)
    )


class SafeCheckpointIO(CheckpointIO):
    """Lightning's checkpoint access, but atomic on any file system and never unpickling objects."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        content = io.BytesIO()  # torch reports a full disk only as an obscure RuntimeError
        torch.save(checkpoint, content)
        with atomic_path(path) as draft:
            draft.write_bytes(content.getbuffer())

    def load_checkpoint(self, path: Any, map_location: Any = None, weights_only: bool | None = None) -> dict[str, Any]:
        return load_tensors(path)

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)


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
