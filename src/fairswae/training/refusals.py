"""Settings of a Trainer that would give a wrong result, or an obscure error."""

from typing import Any

from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import StochasticWeightAveraging
from torch import nn

from fairswae._support.errors import require
from fairswae._support.ranks import rank_and_size

_SHARDING = ("fsdp", "deepspeed", "modelparallel")


def check_strategy(strategy: Any) -> None:
    """Refuse a strategy, or the name of one, that splits the weights among the devices."""
    kinds = [strategy] if isinstance(strategy, str) else [kind.__name__ for kind in type(strategy).__mro__]
    require(
        not any(word in kind.lower() for kind in kinds for word in _SHARDING),
        f"the strategy {kinds[0].rpartition('.')[2]} is not supported: scores and checkpoints need all weights on "
        "each device. Use ddp",
    )


def check_trainer(trainer: Trainer, stage: str) -> None:
    """Refuse what a module cannot be trained or scored with."""
    check_strategy(trainer.strategy)
    averaging = any(isinstance(c, StochasticWeightAveraging) for c in trainer.callbacks)  # type: ignore[attr-defined]
    require(
        not (averaging and stage == "fit") or (trainer.max_steps < 0 and (trainer.max_epochs or 0) > 0),
        "StochasticWeightAveraging counts epochs: set max_epochs and not max_steps, or use EMAWeightAveraging",
    )


def check_batch_norm(model: nn.Module) -> None:
    """BatchNorm on a rank's share alone would make the result depend on the number of devices."""
    local = any(isinstance(layer, nn.BatchNorm1d | nn.BatchNorm2d | nn.BatchNorm3d) for layer in model.modules())
    require(
        not local or rank_and_size()[1] == 1,
        "a network uses BatchNorm on several devices: set --trainer.sync_batchnorm=true (GPUs), or use GroupNorm",
    )
