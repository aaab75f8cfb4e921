"""The base of every Lightning module here, and how one is rebuilt from its checkpoint."""

import copy
import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from pkgutil import resolve_name
from typing import IO, Any, ClassVar, Self, TypeVar

import torch
from lightning.pytorch import LightningModule
from torch import Tensor
from torch.optim import Optimizer
from torch.utils.tensorboard import SummaryWriter
from torch.utils.tensorboard.summary import hparams

from fairswae import __version__
from fairswae._support.digests import digest
from fairswae._support.errors import InputError, require, warn
from fairswae._support.files import write_json
from fairswae._support.ranks import gather_objects
from fairswae.config.specs import Spec, build, describe, flatten, unsaved_parts
from fairswae.training.checkpoints.files import (
    FORMAT_VERSION,
    HEADER,
    cut_short,
    final_step,
    mark_finished,
    read_checkpoint,
    stored_trainer,
)
from fairswae.training.internals import drop_functions, finding_learning_rate, settle_position, works_on_copies
from fairswae.training.refusals import check_trainer

T = TypeVar("T")


class Task(LightningModule):
    """A module with a seed, a self-describing checkpoint, and scores in its run folder."""

    dtype: torch.dtype  # Lightning's annotation also allows a string
    #: Constructor arguments that a checkpoint's weights and optimizer state depend on.
    fixed_by_checkpoint: ClassVar[tuple[str, ...]] = ()
    #: Constructor arguments that are filled in from the data, and so are missing from a config.
    found_in_data: ClassVar[tuple[str, ...]] = ()
    #: Constructor arguments that decide what the loss is.
    loss_settings: ClassVar[tuple[str, ...]] = ("objective",)
    #: Final scores that stay out of TensorBoard.
    unplotted: ClassVar[tuple[str, ...]] = ()
    #: What an `optimizer` of None stands for.
    default_optimizer: ClassVar[Callable[..., Optimizer]] = torch.optim.AdamW
    optimizer: Callable[[Iterable], Optimizer] | None = None
    #: The header of the checkpoint that this module was loaded from.
    header: dict[str, Any] | None = None
    #: The metrics.json beside that checkpoint, which is read only if `scores` are asked for.
    scores_file: Path | None = None

    def __init__(self) -> None:
        super().__init__()
        self.seed = torch.initial_seed()
        #: The whole config, where the command line built this module.
        self.run_config: dict[str, Any] = {}
        #: Figures for the progress bar.
        self.status: dict[str, float] = {}
        #: Where the first weights came from, if from another run.
        self.init_from: str | None = None
        #: Whether that run had the same loss.
        self.same_loss = False
        #: Tells the training data from other data, where the command line built this module.
        self.data_mark: str | None = None
        self._step = 0
        self._final_step: int | None = None
        self._reopened = False

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the scores, since the file that has them may not go along."""
        return super().__getstate__() | {"scores": self.scores, "scores_file": None}

    @cached_property
    def scores(self) -> dict[str, Any]:
        """The last final scores, as in metrics.json, if they are of these weights. Only rank 0 has them."""
        if self.scores_file is not None:
            with suppress(OSError, ValueError, AttributeError):
                stored = json.loads(self.scores_file.read_bytes())
                if stored.get("weights_digest") == self.weights_digest():
                    return stored
        return {}

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls,
        checkpoint_path: str | Path | IO[bytes],
        map_location: Any = None,
        hparams_file: None = None,
        strict: bool | None = None,
        weights_only: bool | None = None,
        *,
        allow: Sequence[str] = (),
        **parts: Any,
    ) -> Self:
        """The model that `fairswae.load` gives, but with gradients on, so that it can be trained further.

        No code from the file is run, whatever `weights_only` says. `allow` and `parts` are as for `load`.
        """
        require(hparams_file is None, "a checkpoint holds its own settings: pass no hparams_file, but keywords")
        own = [] if cls.__module__.startswith("fairswae.") else [cls.__module__]
        checkpoint = read_checkpoint(checkpoint_path, [*own, *([allow] if isinstance(allow, str) else allow)], parts)
        model = rebuild(checkpoint, str(checkpoint_path), cls, parts, strict is not False)
        model._reopened = True
        return model.to(map_location) if isinstance(map_location, str | int | torch.device) else model

    def build(self, dtype: torch.dtype = torch.float32) -> None:
        """Make the layers without a Trainer, if the constructor does not."""

    @property
    def learning_rate(self) -> float:
        """The optimizer's full rate, before any schedule. `Tuner.lr_find` sets it."""
        factory = self.optimizer or type(self).default_optimizer
        return float(factory([torch.zeros(1, 1, requires_grad=True)]).param_groups[0]["lr"])

    @learning_rate.setter
    def learning_rate(self, rate: float) -> None:
        factory, rate = self.optimizer or type(self).default_optimizer, float(rate)
        named = isinstance(factory.func if isinstance(factory, partial) else factory, type)
        self.optimizer = partial(factory, lr=rate) if named else partial(_at_rate, factory, rate)  # type: ignore[call-arg]
        for config in self.trainer.lr_scheduler_configs if self._trainer else []:
            config.scheduler.base_lrs = [rate] * len(config.scheduler.optimizer.param_groups)

    @property
    def is_logging_step(self) -> bool:
        """Whether this training step is one of every `log_every_n_steps`."""
        every = self.trainer.log_every_n_steps  # type: ignore[attr-defined]
        return every > 0 and self.global_step % every == 0

    def setup(self, stage: str) -> None:
        check_trainer(self.trainer, stage)
        self.seed = gather_objects(self.seed)[0]
        self.meet_data(stage)
        if stage == "fit":
            require(
                not list(self.parameters()) or any(parameter.requires_grad for parameter in self.parameters()),
                "no weight of this model can be trained. `load` is for inference: open it with load_from_checkpoint",
            )
            if self._reopened and not self.training:
                self.train()

    def meet_data(self, stage: str) -> None:
        """Make any layers whose sizes depend on the Trainer's data. `setup` calls this before it checks them."""

    def not_transferred(self, source: Mapping[str, Any]) -> tuple[str, ...]:
        """The starts of the names in `state_dict` that begin anew, when a run with these arguments is fine-tuned."""
        return ()

    def on_train_start(self) -> None:
        batches, together = self.trainer.num_training_batches, self.trainer.accumulate_grad_batches
        if batches < math.inf and batches % together and self.trainer.is_global_zero:
            warn(f"accumulate_grad_batches={together} does not divide an epoch's {batches}, so its last step is short")

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        self._final_step = None

    def on_train_batch_end(self, outputs: Any, batch: Any, batch_idx: int) -> None:
        self._step = self.global_step

    def note_end(self) -> None:
        """Record that the training loop is over. All ranks must call this."""
        self._step, self._final_step = (
            self.global_step,
            None if cut_short(self.trainer) else self.global_step,
        )

    def on_train_end(self) -> None:
        self.note_end()
        if self._final_step is not None:
            mark_finished(self.trainer, self._final_step)

    def spec(self) -> Spec:
        """Plain data that rebuilds this module."""
        spec = copy.deepcopy(self.run_config.get("model")) or describe(self)
        if "class_path" not in spec:  # a subclass that cannot be described
            spec = {"class_path": f"{type(self).__module__}.{type(self).__name__}"}
        spec.setdefault("init_args", {}).update({n: describe(getattr(self, n)) for n in self.found_in_data})
        return spec

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.require_finite(*self.parameters())  # a diverged run keeps its last good checkpoint
        drop_functions(checkpoint)
        data = getattr(self.trainer, "datamodule", None)
        data_spec = describe(data) or {}
        if "class_path" not in data_spec:
            data_spec = self.run_config.get("data")
        checkpoint[HEADER] = {
            "format": FORMAT_VERSION,
            "version": __version__,
            "seed": self.seed,
            "name": self.run_config.get("name"),
            "model": self.spec(),
            "data": data_spec,
            "trainer": stored_trainer(self.trainer, self.run_config.get("trainer")),
            "final_step": self._final_step,
            "data_mark": self.data_mark,
            "init_from": self.init_from,
        }

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        require(HEADER in checkpoint, "this is not a fairswae checkpoint")
        self.header = checkpoint[HEADER]
        self.seed, self.init_from = checkpoint[HEADER]["seed"], checkpoint[HEADER].get("init_from")
        self._step, self._final_step = checkpoint.get("global_step", 0), final_step(checkpoint)
        settle_position(checkpoint)
        if self._trainer:  # Lightning loads first and converts later, which would round float64 weights
            self.trainer.precision_plugin.convert_module(self)
        if "current_model_state" in checkpoint and self._trainer and self.trainer.state.fn != "fit":
            # After a fit, Lightning's weight averaging would put the weights from before averaging back.
            checkpoint["current_model_state"] = checkpoint["state_dict"]

    def weights_digest(self) -> str:
        """A hash of the weights, which ties scores to the model that they are of."""
        return digest(filter(torch.is_tensor, self.state_dict().values()))

    def provenance(self) -> dict[str, Any]:
        """What final scores say about the model that they are of."""
        objective = getattr(self, "objective", None)
        unknown = not self._step and self._trainer is not None and works_on_copies(self.trainer)
        return {
            "objective": None if objective is None else type(objective).__name__,
            "seed": self.seed,
            "step": self._step,
            "finished": None if unknown else self._final_step is not None,
            **({"init_from": self.init_from} if self.init_from else {}),
            "weights_digest": self.weights_digest(),
        }

    def require_finite(self, *tensors: Tensor) -> None:
        """Stop a diverged run. This waits for the device, so call it sparingly."""
        if not all(tensor.isfinite().all() if tensor.ndim else math.isfinite(tensor.item()) for tensor in tensors):
            if self._trainer and finding_learning_rate(self.trainer):
                return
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
        """Send numbers straight to the loggers, and let callbacks monitor them: much cheaper than `self.log`."""
        for logger in self.loggers:
            logger.log_metrics(values, step=self.global_step)
        if self.trainer.state.fn == "fit":
            self.trainer.callback_metrics.update({name: torch.tensor(value) for name, value in values.items()})

    def publish(self, scores: dict[str, Any]) -> None:
        """Write final scores to metrics.json, and to every logger beside the hyperparameters."""
        self.scores = scores
        if scores.get("finished") is False:
            warn(f"these scores are of an unfinished run, at step {scores['step']:,}")
        if self.run_folder is not None:
            write_json(self.run_folder / "metrics.json", scores, keep_old=True)
        data = (self.run_config.get("data") or {}).get("init_args", {})
        own = {name: value for name, value in self.spec()["init_args"].items() if name not in self.found_in_data}
        given = {"seed": self.seed, "steps": self._step, **own, "data": data}
        settings = flatten(given, name=lambda path: path.rpartition(".")[2])
        settings |= {key: str(value) for key, value in settings.items() if not isinstance(value, int | float)}
        numbers = {name: value for name, value in scores.items() if isinstance(value, float)}
        for logger in self.loggers:
            if isinstance(writer := getattr(logger, "experiment", None), SummaryWriter):
                # Given no list of columns, HParams leads with the settings that differ, and with tags by the alphabet.
                for summary in hparams(settings, {})[1:]:
                    writer._get_file_writer().add_summary(summary, self._step)
                for name in (name for name in numbers if name not in self.unplotted):
                    writer.add_scalar(f"final/{name}", numbers[name], self._step)
                writer.flush()
            else:
                logger.log_hyperparams(settings)
                logger.log_metrics({f"score/{name}": value for name, value in numbers.items()}, step=self._step)


def _at_rate(factory: Callable[[Iterable], Optimizer], rate: float, parameters: Iterable) -> Optimizer:
    optimizer = factory(parameters)
    for group in optimizer.param_groups:
        group["lr"] = rate
    return optimizer


def rebuild(checkpoint: dict[str, Any], source: str, base: type[T], parts: dict[str, Any], strict: bool = True) -> T:
    """The module of a checkpoint that `read_checkpoint` returned, with `parts` in place of stored arguments."""
    spec = checkpoint[HEADER]["model"]
    stored = resolve_name(spec["class_path"])
    require(isinstance(stored, type), f"{source} is damaged: its model is no class")
    if not issubclass(stored, base):  # a subclass may take over its parent's weights
        require(issubclass(base, stored), f"{source} holds a {stored.__name__}, not a {base.__name__}")
        spec = spec | {"class_path": f"{base.__module__}.{base.__qualname__}"}
    unsaved = unsaved_parts(spec)
    if "optimizer" in unsaved:  # often a lambda, and of no use for inference
        unsaved.remove("optimizer")
        parts = parts | {"optimizer": None}
    arguments = ", ".join(f"{name}=…" for name in unsaved)
    require(not unsaved, f"{source} cannot describe all of its parts. Open it with fairswae.load(path, {arguments})")
    model: Any = build(spec, base, **parts)
    weights = checkpoint["state_dict"]
    double = any(getattr(tensor, "dtype", None) == torch.float64 for tensor in weights.values())
    model.build(torch.float64 if double else torch.float32)
    if double:
        model.double()
    model.on_load_checkpoint(checkpoint)
    try:
        model.load_state_dict(weights, strict)
    except RuntimeError as error:
        raise InputError(f"the weights in {source} do not fit its networks") from error
    return model.eval()
