"""Running from a config, in a run folder."""

import ctypes
import platform
import shutil
from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch import Callback, Trainer
from torch import Tensor

from fairswae._support.errors import InputError, require
from fairswae._support.files import atomic_path, write_text
from fairswae._support.precision import at_least_float32
from fairswae._support.ranks import gather_objects
from fairswae.config.given import Settings, as_flags
from fairswae.config.packaged import GPU_PRESET, lacks_gpu_preset
from fairswae.config.specs import describe
from fairswae.formats.tables.spreadsheet import write_csv
from fairswae.training.checkpoints.files import HEADER
from fairswae.training.checkpoints.fine_tuning import has_same_loss, take_weights
from fairswae.training.checkpoints.stored_settings import data_mark, moved_hint
from fairswae.training.cluster import jobs, placement
from fairswae.training.cluster.placement import meet_afresh
from fairswae.training.cluster.signals import Interrupted, end_with_parent, leading_children, stopping_on_signals
from fairswae.training.runs import banner
from fairswae.training.runs.assembly import Assembly
from fairswae.training.runs.folders import Outcome, RunLogger, new_run_folder
from fairswae.training.runs.origin import Start

COMMANDS = ("fit", "validate", "test", "predict")
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h


def run(
    command: str,
    config: str | Path | Sequence[str | Path] = (),
    settings: Settings = (),
    *,
    ckpt_path: str | Path | None = None,
    split: str = "test",
    allow: Sequence[str] = (),
    output: str | Path | None = None,
) -> Outcome:
    """Do what `fairswae fit`, `validate`, `test` or `predict` does. `output` is the last one's file.

    Settings win over configs, and configs over a checkpoint's. For example,
    `run("fit", "quickstart", {"model.kappa2": 1.0})`.
    """
    require(command in COMMANDS, f"the command must be one of {', '.join(COMMANDS)}, got {command!r}")
    end_with_parent()
    names = [str(name) for name in ([config] if isinstance(config, str | Path) else config)]
    keep_freed_memory()
    parts = Assembly(Start(command, names, as_flags(settings), ckpt_path, split, allow))
    if hasattr(parts.datamodule, "scored_split"):
        parts.datamodule.scored_split = split
    with stopping_on_signals(parts.requeue_on), leading_children():
        try:
            meet_afresh(parts.trainer)
            with moved_hint(parts.start.checkpoint and describe(parts.datamodule)):
                return _Run(parts).execute(output)
        except MisconfigurationException as error:
            raise InputError(" ".join(str(error).split())) from error


class _Run(Callback):
    """One command's work. As a callback, it does what must wait until the ranks have met and the layers are built."""

    def __init__(self, parts: Assembly) -> None:
        self.parts, self.start = parts, parts.start
        self.trainer: Trainer = parts.trainer
        self.model: Any = parts.model
        self.data: Any = parts.datamodule
        self.folder, self.is_new = self.start.folder, False
        self.refusal: str | None = None
        self.notes: list[str] = []
        self.opened = False

    def execute(self, output: str | Path | None) -> Outcome:
        start, trainer, model = self.start, self.trainer, self.model
        require(
            self.data is not None or not model.found_in_data,
            f"{start.path or 'the config'} names no data. Name it, as in --data=ImageFolder --data.root=DIR",
        )
        trainer.callbacks.insert(0, self)  # type: ignore[attr-defined]
        arguments = {"model": model, "datamodule": self.data, "ckpt_path": start.path}
        if start.command == "validate":
            trainer.loggers = self.parts.loggers
            trainer.validate(**arguments, verbose=False)
            require(trainer.callback_metrics, "there is nothing to validate on")
            return Outcome({name: float(value) for name, value in trainer.callback_metrics.items()}, None)
        if start.command == "predict":
            return self._predict(arguments, Path(output or (self.folder or Path()) / "predictions.csv").expanduser())
        if start.command == "test" and start.checkpoint and hasattr(self.data, "compare_with_training"):
            self.data.compare_with_training(start.checkpoint[HEADER]["data"])
        if start.source is not None and hasattr(self.data, "inherit"):
            self.data.inherit(start.source[HEADER]["model"]["init_args"])
        limits = model.run_config["trainer"]
        if start.meet_data(self.data, limits):
            after = "the run goes on with it" if start.restarted else "its own run folder is left as it is"
            self.notes.append(f"the data has changed: this is other data than the checkpoint's, so {after}")
        training = start.command == "fit" and start.has_steps_left(limits)
        if start.command == "fit" and not training:
            self.notes.append(f"{start.path} has no step left to train, so it is only scored")
        is_new_on_a_gpu = training and start.checkpoint is None and trainer.strategy.root_device.type != "cpu"
        if is_new_on_a_gpu and lacks_gpu_preset(start.config_names):
            self.notes.append(f"this recipe is sized for a CPU. For a GPU's scale, add --config {GPU_PRESET} after it")
        self._open_folder()
        try:
            if training:
                trainer.fit(**arguments)
                arguments["ckpt_path"] = None
            trainer.test(**arguments, verbose=False)
        except BaseException as error:
            if self.is_new and not trainer.global_step and not model.scores:  # nothing in it is worth keeping
                shutil.rmtree(str(self.folder), ignore_errors=True)
            elif isinstance(error, Interrupted) and not error.checkpoint and start.command == "fit":
                last = Path(self.folder or "", "last.ckpt")
                scoring = trainer.state.fn == "test" and last.is_file()
                error.checkpoint, error.step = (last, model.provenance()["step"]) if scoring else (None, 0)
            raise
        return Outcome(model.scores, model.run_folder)

    def setup(self, trainer: Trainer, pl_module: Any, stage: str) -> None:
        if self.opened:
            return
        self.opened = True
        refusals, resumed = zip(*gather_objects((self.refusal, self.start.checkpoint is not None)), strict=True)
        require(not refusals[0], refusals[0])
        require(len(set(resumed)) == 1, "only some ranks can see the job's checkpoint. All nodes need the run folder")
        pl_module.setup(stage)  # for its layers
        taken = []
        if stage == "fit":
            pl_module.data_mark, pl_module.init_from = data_mark(self.data), self.parts.config.init_from
            if self.start.source is not None:
                taken = take_weights(pl_module, self.start.source, pl_module.init_from)
                pl_module.same_loss = has_same_loss(pl_module, self.start.source)
        if not trainer.is_global_zero:
            return
        if stage == "fit":
            banner.tell_data(self.data, pl_module)
        if taken:
            banner.tell("Started from", "; ".join([pl_module.init_from, *taken]))
        banner.tell("Devices", placement.describe_devices(trainer, self.parts.launcher))
        for note in self.notes:
            banner.tell("Note", note)

    def on_train_start(self, trainer: Trainer, pl_module: Any) -> None:
        if not trainer.is_global_zero:
            return
        if not self.is_new:  # only now is it sure that the run goes on, and that every rank has read the folder
            self._record()
            for draft in Path(self.folder or "").glob(".draft-*.ckpt"):  # of a run that was killed while it saved
                draft.unlink(missing_ok=True)
        banner.tell_length(trainer)
        banner.tell("Run folder", str(self.folder))

    def _open_folder(self) -> None:
        start, trainer = self.start, self.trainer
        root, name = Path(self.parts.config.trainer.default_root_dir or ".").expanduser(), self.parts.config.name
        self.folder = start.folder if trainer.is_global_zero else root / name / "unused"  # only rank 0 writes
        if start.job and any(start.job.attempt.restarts):
            found = "goes on in its run folder" if start.restarted else "had no run folder for these arguments yet"
            self.notes.append(f"this job was restarted, and {found}")
        try:
            if self.folder is None:
                self.folder, self.is_new = new_run_folder(root, name), True
                self._record()
        except InputError as error:
            if not self.parts.launcher or trainer.world_size == 1:
                raise
            self.refusal = str(error)  # the other ranks are waiting to meet this one, and must hear of it
        else:
            trainer.loggers = [RunLogger(self.folder), *self.parts.loggers]

    def _record(self) -> None:
        """Write down the run's settings, and whose run it is."""
        folder, start = Path(self.folder or ""), self.start
        if not start.restarted:
            write_text(folder / "config.yaml", self.parts.dump(), keep_old=True)
        if start.job:
            start.job.claim(folder, start.restarted)
        else:
            (folder / jobs.NOTE).unlink(missing_ok=True)

    def _predict(self, arguments: dict[str, Any], output: Path) -> Outcome:
        require(hasattr(self.data, "splits"), f"a {type(self.model).__name__} has no codes to predict. Use `test`")
        check_output(output, self.data)
        batches: Any = self.trainer.predict(**arguments)
        codes = join_codes(batches)
        if not self.trainer.is_global_zero:
            return Outcome({}, None)
        write_codes(codes, self.data, output)
        return Outcome({"rows": len(codes), "file": output}, self.folder)


def keep_freed_memory() -> None:
    """By default glibc returns a step's buffers to the system, and the next step pays to fault them back in."""
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(M_TRIM_THRESHOLD, 2**28)
        libc.mallopt(M_MMAP_THRESHOLD, 2**25)


def check_output(output: Path, data: Any) -> None:
    """Refuse a kind of file that cannot be written, and every file that the data names."""
    require(output.suffix.lower() in (".csv", ".npy"), f"--output must end in .csv or .npy, got {output}")
    for path in (own for own in vars(data).values() if isinstance(own, Path) and output.exists()):
        require(not (path.is_file() and output.samefile(path)), f"--output would overwrite the data in {path}")


def join_codes(batches: list[Tensor]) -> Tensor:
    """The codes of all ranks, in the order of the data. Each rank holds a run of rows of every batch."""
    shares = gather_objects([at_least_float32(batch).cpu() for batch in batches])
    return torch.cat(list(chain.from_iterable(zip(*shares, strict=True))))


def write_codes(codes: Tensor, data: Any, output: Path) -> None:
    """An (N, h) array, or a table of each row's group and code. In a table, a map is flattened."""
    require(codes.isfinite().all(), "the model has diverged: its codes hold NaN")
    if output.suffix.lower() == ".npy":
        with atomic_path(output) as draft, draft.open("wb") as file:
            np.save(file, codes.numpy())
        return
    groups = [data.class_names[label] for label in data.splits[data.scored_split].labels[: len(codes)].tolist()]
    codes = codes.flatten(1)
    header = ["group", *(f"z{index}" for index in range(codes.shape[1]))]
    write_csv(output, header, ([group, *code] for group, code in zip(groups, codes.numpy(), strict=True)))
