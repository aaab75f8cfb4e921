"""LightningCLI, set up with safe checkpoints, a launcher's devices and short errors."""

import json
from typing import Any

import torch
import yaml
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import BatchSizeFinder, EMAWeightAveraging, LearningRateFinder, ProgressBar
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI
from lightning.pytorch.plugins.io import CheckpointIO
from lightning.pytorch.utilities import rank_zero_warn

from fairswae._support.errors import InputError, require
from fairswae._support.precision import bfloat16_is_fast
from fairswae.config import class_names
from fairswae.config.given import Given
from fairswae.config.specs import short_errors
from fairswae.config.typos import refuse_base_classes, suggesting
from fairswae.training.averaging import OnDeviceAveraging
from fairswae.training.checkpoints.files import SafeCheckpointIO
from fairswae.training.checkpoints.saving import RunCheckpoints
from fairswae.training.cluster import placement
from fairswae.training.cluster.gpus import check_gpus
from fairswae.training.internals import works_on_copies
from fairswae.training.refusals import check_strategy
from fairswae.training.runs.banner import StepProgressBar
from fairswae.training.runs.origin import Start
from fairswae.training.task import Task

TRAINER_DEFAULTS = {
    "default_root_dir": "checkpoints",
    "devices": 1,
    "enable_model_summary": False,
    "num_sanity_val_steps": 0,
    "use_distributed_sampler": False,
}
SEEDS = 2**32  # that `seed_everything` takes. Left unseeded, torch picks among far more


class Assembly(LightningCLI):
    """Parses the settings and builds the module, its data and the Trainer. It runs nothing and writes nothing."""

    def __init__(self, start: Start) -> None:
        self.start = start
        super().__init__(
            Task,
            subclass_mode_model=True,
            save_config_callback=None,
            trainer_defaults=TRAINER_DEFAULTS,
            seed_everything_default=0,
            parser_kwargs={"prog": f"fairswae {start.command}", "exit_on_error": False, "dump_header": None},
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
        parser.add_argument("--init_from", type=str | None, help="A run whose weights this one starts from.")

    def parse_arguments(self, parser: LightningArgumentParser, args: Any) -> None:
        self.start.settle(self._parse)
        self._seed = self.config.seed_everything
        if self._seed >= SEEDS:
            self.config.seed_everything %= SEEDS

    def before_instantiate_classes(self) -> None:
        if self._seed >= SEEDS:
            require(self._seed < 2**64, f"seed_everything must be below 2⁶⁴, got {self._seed}")
            self.config.seed_everything = torch.manual_seed(self._seed).initial_seed()
        strategy = self.config.trainer.strategy
        check_strategy(strategy if isinstance(strategy, str) else strategy.class_path)

    def instantiate_classes(self) -> None:
        with short_errors():
            super().instantiate_classes()
        self.model.run_config = yaml.safe_load(self.dump())

    def instantiate_trainer(self, **kwargs: Any) -> Trainer:
        wanted = self.config_init.trainer
        plugins = _as_list(wanted.plugins)
        require(
            not any(isinstance(plugin, CheckpointIO) for plugin in plugins),
            "trainer.plugins cannot replace the CheckpointIO, which saves atomically and runs no code from a file",
        )
        self.launcher, self.requeue_on = placement.active_launcher(plugins), placement.requeue_on(plugins)
        self.loggers = [logger for logger in _as_list(wanted.logger) if not isinstance(logger, bool)]
        check_gpus(wanted.accelerator, "--trainer.accelerator=cpu", self.launcher)
        if wanted.logger is False:
            rank_zero_warn("trainer.logger=false is ignored: a run folder always gets TensorBoard's events")
        if self.launcher:
            given = [key for key in ("devices", "num_nodes") if self.start.given.find(f"trainer.{key}")]
            kwargs |= placement.launched_settings(self.launcher, {key: wanted[key] for key in given})
        if wanted.precision is None and self.config.bf16_if_fast and bfloat16_is_fast(str(wanted.accelerator)):
            kwargs["precision"] = self.config.trainer.precision = "bf16-mixed"
        batches, interval = wanted.max_steps * wanted.accumulate_grad_batches, wanted.val_check_interval
        if wanted.check_val_every_n_epoch is None and isinstance(interval, int) and 0 < batches < interval:
            kwargs["val_check_interval"] = batches  # a short run would end with no validation and no best.ckpt
        plugins += [*placement.environment_plugins(self.launcher, plugins), SafeCheckpointIO()]
        # Under SLURM, Lightning loads any job's hpc_ckpt file that lies in its root. None is ever written to this one.
        kwargs["default_root_dir"] = f"{wanted.default_root_dir or '.'}/{self.config.name}"
        try:
            trainer = super().instantiate_trainer(callbacks=self._callbacks(), plugins=plugins, logger=False, **kwargs)
        except (MisconfigurationException, ValueError) as error:
            raise InputError(f"trainer: {' '.join(str(error).split())}") from error
        require(
            not works_on_copies(trainer),
            f"trainer.strategy {wanted.strategy} loses the run's state between training and scoring. Use ddp",
        )
        placement.check_world(trainer, self.launcher)
        return trainer

    def dump(self) -> str:
        """Every setting, as YAML."""
        # Null is a value: a null objective is the plain SWAE. Parsing has validated the settings.
        return self.parser.dump(self.config, skip_unset=False, skip_validation=True)

    def _parse(self, given: Given) -> dict[str, Any]:
        configs = [f"--config={json.dumps(class_names.expand(config))}" for config in given.configs]
        flags = class_names.expand_flags(given.flags)
        with suggesting(given), short_errors():
            self.config = self.parser.parse_args([*configs, *flags])
            settings: dict[str, Any] = yaml.safe_load(self.dump())
        refuse_base_classes(settings)
        return settings

    def _callbacks(self) -> list[Any]:
        wanted = self.config_init.trainer
        callbacks = _as_list(wanted.callbacks)
        for index, spec in enumerate(_as_list(self.config.trainer.callbacks)):
            if type(callbacks[index]) is EMAWeightAveraging:
                callbacks[index] = OnDeviceAveraging(**spec.get("init_args", {}), **spec.get("dict_kwargs", {}))
        require(
            not any(isinstance(callback, LearningRateFinder | BatchSizeFinder) for callback in callbacks),
            "a finder among trainer.callbacks would change settings behind config.yaml. Use Lightning's Tuner in "
            "Python, and put what it finds in the config",
        )
        require(not wanted.barebones, "trainer.barebones would leave no checkpoint and no scores")
        if wanted.enable_progress_bar is not False and not any(isinstance(c, ProgressBar) for c in callbacks):
            callbacks.append(StepProgressBar())
        if wanted.enable_checkpointing is not False and not any(isinstance(c, RunCheckpoints) for c in callbacks):
            callbacks.append(RunCheckpoints())
        return callbacks


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [] if value is None else [value]
