"""The parts of a model that are fitted to its weights when training ends, in every checkpoint that is kept."""

import copy
from collections.abc import Callable

import torch
from lightning.pytorch import Trainer
from torch import Tensor, nn

from fairswae.training.checkpoints.files import SafeCheckpointIO, kept_checkpoints


def state_of(model: nn.Module, parts: tuple[str, ...]) -> dict[str, Tensor]:
    """The entries of a model's state whose names start so."""
    return {name: value for name, value in model.state_dict().items() if name.startswith(parts)}


def fit_to_all_kept(trainer: Trainer, model: nn.Module, parts: tuple[str, ...], fit: Callable[[str], None]) -> None:
    """Call `fit` on the last weights, and on those of each kept checkpoint, whose path it is given. On all ranks."""
    fit("")
    files, last = SafeCheckpointIO(), copy.deepcopy(model.state_dict())
    trained = [name for name, value in last.items() if isinstance(value, Tensor) and not name.startswith(parts)]
    for path in trainer.strategy.broadcast(kept_checkpoints(trainer)):
        checkpoint = files.load_checkpoint(path) if trainer.is_global_zero else {}
        weights = trainer.strategy.broadcast(checkpoint.get("state_dict", {}))
        if not all(torch.equal(last[name].cpu(), weights[name]) for name in trained):
            model.load_state_dict(weights)
            fit(path)
        if trainer.is_global_zero:
            checkpoint["state_dict"].update(state_of(model, parts))
            files.save_checkpoint(checkpoint, path)
        model.load_state_dict(last)
