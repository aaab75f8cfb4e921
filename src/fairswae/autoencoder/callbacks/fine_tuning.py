"""A fine-tuned model ends no worse on its validation rows than the weights that it started from."""

import copy
from collections.abc import Callable
from typing import Any

from lightning.pytorch import Callback, Trainer

from fairswae._support.errors import warn
from fairswae.data.grouped import GroupedData
from fairswae.training.checkpoints.files import cut_short
from fairswae.training.checkpoints.fitted import state_of

_WATCHED = ("encoder.", "decoder.", "target.layers.", "terms.")


class NoWorse(Callback):
    """Ends a run that has an `init_from` on the best of its first weights, its last, and any average of them.

    An average that suits thousands of steps has hardly left the source after a few.

    Args:
        loss: Data → the validation loss of the weights as they are then.
    """

    def __init__(self, loss: Callable[[GroupedData], float]) -> None:
        self.loss = loss
        self._first: dict[str, Any] = {}
        self._last: dict[str, Any] = {}
        self._chosen: dict[str, Any] = {}

    def state_dict(self) -> dict[str, Any]:
        return {"first": self._first} if self._first else {}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._first = state_dict["first"]

    def on_train_start(self, trainer: Trainer, model: Any) -> None:
        self._chosen = {}
        if model.init_from and not trainer.global_step:
            self._first = _weights(model)

    def on_train_epoch_end(self, trainer: Trainer, model: Any) -> None:
        self._last = _weights(model) if self._first else {}

    def on_train_end(self, trainer: Trainer, model: Any) -> None:
        data = getattr(trainer, "datamodule", None)
        if not self._first or not isinstance(data, GroupedData) or not len(data.splits["val"]) or cut_short(trainer):
            return
        candidates, losses = [_weights(model), self._last or self._first, self._first], []
        for weights in candidates:
            model.load_state_dict(weights, strict=False)
            losses.append(self.loss(data))
        best = trainer.strategy.broadcast(losses.index(min(losses)))
        self._chosen, self._first = candidates[best], {}
        model.load_state_dict(self._chosen, strict=False)
        if best == 2 and trainer.is_global_zero:
            warn(
                f"fine-tuning raised the validation loss from {losses[2]:.4g} to {min(losses[:2]):.4g}, so the run "
                "ends with the weights that it started from. Lower the learning rate, or train longer"
            )

    def on_save_checkpoint(self, trainer: Trainer, model: Any, checkpoint: dict[str, Any]) -> None:
        checkpoint["state_dict"].update(self._chosen)  # a callback that averages weights has just put its own there


def _weights(model: Any) -> dict[str, Any]:
    return copy.deepcopy(state_of(model, _WATCHED))
