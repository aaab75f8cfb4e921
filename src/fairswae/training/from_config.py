"""Running from a config: LightningCLI, set up with run folders, safe checkpoints and short errors."""

import json
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import ProgressBar
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI

from fairswae.config import class_names
from fairswae.config.flags import Settings, as_flags
from fairswae.config.packaged import read_config
from fairswae.config.specs import short_errors
from fairswae.errors import require
from fairswae.files import write_text
from fairswae.precision import bfloat16_is_fast
from fairswae.training import resuming
from fairswae.training.allocator import keep_freed_memory
from fairswae.training.checkpoints import SafeCheckpointIO, find_checkpoint
from fairswae.training.progress_bar import StepProgressBar
from fairswae.training.run_folders import RunLogger, new_run_folder
from fairswae.training.saving import RunCheckpoints
from fairswae.training.task import Task, works_on_copies

TRAINER_DEFAULTS = {
    "default_root_dir": "checkpoints",
    "devices": 1,
    "enable_model_summary": False,
    "num_sanity_val_steps": 0,
    "use_distributed_sampler": False,
}


class Outcome(NamedTuple):
    """The scores of a run, and its folder. Only rank 0 has them."""

    scores: dict[str, Any]
    folder: Path | None


def run(
    command: str,
    config: str | Path | Sequence[str | Path] = (),
    settings: Settings = (),
    *,
    ckpt_path: str | Path | None = None,
    split: str = "test",
    allow: Sequence[str] = (),
) -> Outcome:
    """Do what `fairswae fit`, `validate` or `test` does. Settings win over configs, and configs over a checkpoint's.

    For example, `run("fit", "quickstart", {"model.kappa2": 1.0})`.
    """
    require(command in ("fit", "validate", "test"), f"the command must be fit, validate or test, got {command!r}")
    configs = [read_config(str(name)) for name in ([config] if isinstance(config, str | Path) else config)]
    flags, checkpoint = as_flags(settings), find_checkpoint(ckpt_path) if ckpt_path else None
    stored = resuming.stored_config(checkpoint, allow, configs, flags) if checkpoint else None
    keep_freed_memory()
    cli = _Parsed([stored, *configs] if stored else configs, flags, checkpoint, command)
    model, data, trainer = cli.model, cli.datamodule, cli.trainer
    if hasattr(data, "scored_split"):
        data.scored_split = split
    arguments = {"model": model, "datamodule": data, "ckpt_path": checkpoint}
    try:
        if command == "validate":
            trainer.validate(**arguments, verbose=False)
            require(trainer.callback_metrics, "there is nothing to validate on")
            return Outcome({name: float(value) for name, value in trainer.callback_metrics.items()}, None)
        if command == "fit":
            trainer.fit(**arguments)
            arguments["ckpt_path"] = None
        trainer.test(**arguments, verbose=False)
    except BaseException:
        if cli.new_folder and not trainer.global_step and not model.scores:  # nothing in it is worth keeping
            shutil.rmtree(cli.new_folder, ignore_errors=True)
        raise
    return Outcome(model.scores, model.run_folder)


class _Parsed(LightningCLI):
    """Parses the settings and builds the module, its data and the Trainer. It runs nothing."""

    def __init__(
        self, configs: list[dict[str, Any]], flags: list[str], checkpoint: str | Path | None, command: str
    ) -> None:
        self._configs, self._flags, self._checkpoint, self._command = configs, flags, checkpoint, command
        self.new_folder: Path | None = None
        super().__init__(
            Task,
            subclass_mode_model=True,
            save_config_callback=None,
            trainer_defaults=TRAINER_DEFAULTS,
            seed_everything_default=0,
            parser_kwargs={"prog": f"fairswae {command}", "exit_on_error": False, "dump_header": None},
            run=False,
            auto_configure_optimizers=False,
            load_from_checkpoint_support=False,
        )

    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.add_argument("--name", type=str, default="run", help="The runs' folder in default_root_dir.")
        parser.add_argument(
            "--bf16_if_fast",
            type=bool,
            default=False,
            help="Unless trainer.precision is set, use bf16-mixed on hardware with native bfloat16.",
        )

    def parse_arguments(self, parser: LightningArgumentParser, args: Any) -> None:
        configs = [f"--config={json.dumps(class_names.expand(config))}" for config in self._configs]
        with short_errors():
            self.config = parser.parse_args([*configs, *class_names.expand_flags(self._flags)])
            if self._checkpoint:
                stored = self._plain(parser.parse_args(configs[:1]))
                resuming.check_overrides(stored, self._plain(self.config), self._command)

    def instantiate_classes(self) -> None:
        with short_errors():
            super().instantiate_classes()
        self.model.run_config = self._plain(self.config)

    def instantiate_trainer(self, **kwargs: Any) -> Trainer:
        given = self.config_init.trainer
        callbacks, plugins = _as_list(given.callbacks), _as_list(given.plugins)
        if given.enable_progress_bar is not False and not any(isinstance(c, ProgressBar) for c in callbacks):
            callbacks.append(StepProgressBar())
        if given.enable_checkpointing is not False and not any(isinstance(c, RunCheckpoints) for c in callbacks):
            callbacks.append(RunCheckpoints())
        if given.precision is None and self.config.bf16_if_fast and bfloat16_is_fast(str(given.accelerator)):
            kwargs["precision"] = self.config.trainer.precision = "bf16-mixed"
        trainer = super().instantiate_trainer(
            callbacks=callbacks, plugins=[*plugins, SafeCheckpointIO()], logger=False, **kwargs
        )
        require(
            not works_on_copies(trainer),
            f"trainer.strategy {given.strategy} loses the run's state between training and scoring. Use ddp",
        )
        if self._command != "validate":
            extra = [logger for logger in _as_list(given.logger) if not isinstance(logger, bool)]
            trainer.loggers = [RunLogger(self._open_run_folder(trainer)), *extra]
        return trainer

    def _open_run_folder(self, trainer: Trainer) -> Path:
        root, name = Path(trainer.default_root_dir), self.config.name
        if not trainer.is_global_zero:
            return root / name / "unused"  # only rank 0 writes
        folder = resuming.own_folder(self._checkpoint, root, name, self._configs[1:], self._flags)
        if folder is None:
            folder = self.new_folder = new_run_folder(root, name)
        if self._command == "fit" or self.new_folder:
            write_text(folder / "config.yaml", self._dump(self.config), keep_old=True)
        return folder

    def _plain(self, config: Any) -> dict[str, Any]:
        return yaml.safe_load(self._dump(config))

    def _dump(self, config: Any) -> str:
        return self.parser.dump(config, skip_unset=False)  # null is a value: a null objective is the plain SWAE


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [] if value is None else [value]
