"""The base of every Lightning module here."""

import copy
from pathlib import Path
from typing import Any, ClassVar

import torch
from lightning.pytorch import LightningModule, Trainer
from torch import Tensor
from torch.utils.tensorboard import SummaryWriter

from fairswae import __version__
from fairswae.config.specs import Spec, describe, flatten
from fairswae.digests import digest
from fairswae.distributed import gather_objects
from fairswae.errors import InputError
from fairswae.files import write_json
from fairswae.training.checkpoints import FORMAT_VERSION, HEADER, STORED_TRAINER_KEYS


def batches_done(trainer: Trainer) -> int:
    """Training batches since the run began, across resumptions."""
    return trainer.fit_loop.epoch_loop.batch_progress.total.processed  # type: ignore[attr-defined]


def works_on_copies(trainer: Trainer) -> bool:
    """Whether, as under ddp_spawn, copies of the module are trained and only their weights come back."""
    return getattr(trainer.strategy, "_start_method", "popen") != "popen"


class Task(LightningModule):
    """A module with a seed, a self-describing checkpoint, and scores in its run folder."""

    dtype: torch.dtype  # Lightning's annotation also allows a string
    #: Constructor arguments that a checkpoint's weights and optimizer state depend on.
    fixed_by_checkpoint: ClassVar[tuple[str, ...]] = ()
    #: Constructor arguments that are filled in from the data, and so are missing from a config.
    found_in_data: ClassVar[tuple[str, ...]] = ()

    def __init__(self) -> None:
        super().__init__()
        self.seed = torch.initial_seed()
        #: The whole config, where the command line built this module.
        self.run_config: dict[str, Any] = {}
        #: The last final scores, as in metrics.json. Only rank 0 has them.
        self.scores: dict[str, Any] = {}
        #: Figures for the progress bar.
        self.status: dict[str, float] = {}
        self._loaded_step = 0

    @property
    def is_logging_step(self) -> bool:
        """Whether this training step is one of every `log_every_n_steps`."""
        every = self.trainer.log_every_n_steps  # type: ignore[attr-defined]
        return every > 0 and self.global_step % every == 0

    def setup(self, stage: str) -> None:
        self.seed = gather_objects(self.seed)[0]

    def spec(self) -> Spec:
        """Plain data that rebuilds this module."""
        spec = copy.deepcopy(self.run_config.get("model")) or describe(self)
        if "class_path" not in spec:  # a subclass that cannot be described
            spec = {"class_path": f"{type(self).__module__}.{type(self).__name__}"}
        spec.setdefault("init_args", {}).update({n: describe(getattr(self, n)) for n in self.found_in_data})
        return spec

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.require_finite(*self.parameters())  # a diverged run keeps its last good checkpoint
        data = getattr(self.trainer, "datamodule", None)
        data_spec = describe(data) or {}
        if "class_path" not in data_spec:
            data_spec = self.run_config.get("data")
        trainer = self.run_config.get("trainer") or {
            "max_steps": self.trainer.max_steps,
            "max_epochs": self.trainer.max_epochs,
            "gradient_clip_val": self.trainer.gradient_clip_val,
            "accumulate_grad_batches": self.trainer.accumulate_grad_batches,
            "precision": self.trainer.precision,
        }
        checkpoint[HEADER] = {
            "format": FORMAT_VERSION,
            "version": __version__,
            "seed": self.seed,
            "name": self.run_config.get("name"),
            "model": self.spec(),
            "data": data_spec,
            "trainer": {key: trainer[key] for key in STORED_TRAINER_KEYS if key in trainer},
        }

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.seed = checkpoint[HEADER]["seed"]
        self._loaded_step = checkpoint.get("global_step", 0)

    def weights_digest(self) -> str:
        """A hash of the weights, which ties scores to the model that they are of."""
        return digest(self.state_dict().values())

    def provenance(self) -> dict[str, Any]:
        """What final scores say about the model that they are of."""
        objective = getattr(self, "objective", None)
        return {
            "objective": None if objective is None else type(objective).__name__,
            "seed": self.seed,
            "step": self.global_step or self._loaded_step,
            "weights_digest": self.weights_digest(),
        }

    def require_finite(self, *tensors: Tensor) -> None:
        """Stop a diverged run. This waits for the device, so call it sparingly."""
        if not all(tensor.isfinite().all() for tensor in tensors):
            raise InputError(
                f"training diverged: the loss or the weights are NaN or infinite at step {self.global_step}. "
                "Lower the learning rate or the weights of the loss, and check the data"
            )

    @property
    def run_folder(self) -> Path | None:
        """Where results go: the logger's folder, on rank 0 of a real run."""
        if not self.trainer.is_global_zero or self.logger is None or not self.logger.log_dir:
            return None
        return Path(self.logger.log_dir)

    @property
    def tensorboard(self) -> SummaryWriter | None:
        """The TensorBoard writer, on rank 0 of a run that has one."""
        writers = (getattr(logger, "experiment", None) for logger in self.loggers)
        return next((writer for writer in writers if isinstance(writer, SummaryWriter)), None)

    def log_scalars(self, values: dict[str, float]) -> None:
        """Send numbers straight to the loggers: much cheaper than `self.log`, and every rank has the same."""
        for logger in self.loggers:
            logger.log_metrics(values, step=self.global_step)

    def publish(self, scores: dict[str, Any]) -> None:
        """Write final scores to metrics.json, and to TensorBoard beside the hyperparameters."""
        self.scores = scores
        if self.run_folder is None:
            return
        write_json(self.run_folder / "metrics.json", scores, keep_old=True)
        data = (self.run_config.get("data") or {}).get("init_args", {})
        given = {"seed": self.seed, **self.spec()["init_args"], "data": data}
        settings = flatten(given, name=lambda path: path.rpartition(".")[2])
        settings |= {key: str(value) for key, value in settings.items() if not isinstance(value, int | float)}
        numbers = {f"score/{name}": value for name, value in scores.items() if isinstance(value, float)}
        if self.tensorboard:
            self.tensorboard.add_hparams(settings, numbers, run_name=".", global_step=self.global_step)
