"""A run folder from a model and data that are objects already."""

import shutil
from pathlib import Path
from typing import Any

import yaml
from lightning.pytorch import LightningDataModule, Trainer
from lightning.pytorch.callbacks import ProgressBar

from fairswae._support.errors import require
from fairswae._support.files import write_text
from fairswae._support.lightning import silenced
from fairswae.config.specs import describe
from fairswae.training.checkpoints.files import STORED_TRAINER_KEYS
from fairswae.training.checkpoints.saving import RunCheckpoints
from fairswae.training.checkpoints.stored_settings import data_mark
from fairswae.training.cluster.gpus import check_gpus
from fairswae.training.runs.assembly import TRAINER_DEFAULTS
from fairswae.training.runs.banner import StepProgressBar
from fairswae.training.runs.folders import Outcome, RunLogger, new_run_folder
from fairswae.training.task import Task


def fit(
    model: Task, data: LightningDataModule, *, name: str = "run", seed: int = 0, split: str = "test", **trainer: Any
) -> Outcome:
    """Train and score a model on one device, and leave the run folder that `fairswae fit` does.

    Args:
        name: The runs' folder in `default_root_dir`.
        split: The one to score. Tune on "val".
        trainer: Arguments of Lightning's Trainer, with `max_steps` or `max_epochs` among them.
    """
    require(isinstance(model, Task), f"model must be a FairSWAE, not {model!r:.60}. For a config, use `run`")
    require(isinstance(data, LightningDataModule), "data must be a DataModule, such as fairswae.data.ImageFolder(DIR)")
    require(trainer.keys() & {"max_steps", "max_epochs", "max_time"}, "say how long to train: max_steps or max_epochs")
    require(split in ("test", "val"), f"split must be test or val, got {split!r}")
    require("logger" not in trainer, "a run folder has its own logger. For others, use Lightning's Trainer")
    given = {key: describe(trainer[key]) for key in STORED_TRAINER_KEYS if key in trainer}
    options: dict[str, Any] = TRAINER_DEFAULTS | trainer
    if options.get("max_steps", -1) > 0 and not options.keys() & {"val_check_interval", "check_val_every_n_epoch"}:
        every = max(options["max_steps"] // 5, 1) * options.get("accumulate_grad_batches", 1)
        options |= {"val_check_interval": every, "check_val_every_n_epoch": None}
    callbacks = options.pop("callbacks", None) or []
    callbacks = list(callbacks) if isinstance(callbacks, list | tuple) else [callbacks]
    if options.get("enable_progress_bar") is not False and not any(isinstance(c, ProgressBar) for c in callbacks):
        callbacks.append(StepProgressBar())
    check_gpus(options.get("accelerator", "auto"), 'accelerator="cpu"')
    with silenced():
        runner = Trainer(**options, callbacks=[*callbacks, RunCheckpoints()], logger=False)
        require(runner.world_size == 1, "several devices need a config: use `run`, or `fairswae fit`")
        data.prepare_data()
        data.setup("fit")
        data.scored_split = split  # type: ignore[attr-defined]
        model.seed, model.data_mark, model.run_config = seed, data_mark(data), {"name": name}
        folder = new_run_folder(Path(options["default_root_dir"]).expanduser(), name)
        runner.loggers = [RunLogger(folder)]
        config = {"name": name, "seed_everything": seed, "model": model.spec(), "data": describe(data)}
        for found in model.found_in_data:
            config["model"]["init_args"].pop(found)
        write_text(folder / "config.yaml", yaml.safe_dump(config | {"trainer": given}, sort_keys=False))
        try:
            runner.fit(model, datamodule=data)
        except BaseException:
            if not runner.global_step:  # nothing in it is worth keeping
                shutil.rmtree(folder, ignore_errors=True)
            raise
        runner.test(model, datamodule=data, verbose=False)
    return Outcome(model.scores, folder)
