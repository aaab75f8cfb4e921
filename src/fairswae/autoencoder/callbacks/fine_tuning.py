"""A fine-tuned model ends no worse on its validation rows than the weights that it started from."""

import copy
from collections.abc import Callable
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer

from fairswae._support.errors import warn
from fairswae.data.grouped import GroupedData
from fairswae.training.checkpoints.files import cut_short
from fairswae.training.checkpoints.fitted import state_of

_WATCHED = ("encoder.", "decoder.", "target.layers.", "terms.")


class NoWorse(Callback):
    """Ends a run that has an `init_from` on its last weights or their average, or else nearer to its first.

    An average that suits thousands of steps has hardly left the source after a few.

    Args:
        scores: Data → the validation loss and reconstruction error of the weights as they are then. The second
            counts only if the loss is the source's.
    """

    def __init__(self, scores: Callable[[GroupedData], tuple[float, float]]) -> None:
        self.scores = scores
        self._same_loss = False
        self._first: dict[str, Any] = {}
        self._last: dict[str, Any] = {}
        self._chosen: dict[str, Any] = {}

    def state_dict(self) -> dict[str, Any]:
        return {"first": self._first, "same_loss": self._same_loss} if self._first else {}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._first, self._same_loss = state_dict["first"], state_dict["same_loss"]

    def on_train_start(self, trainer: Trainer, model: Any) -> None:
        self._chosen = {}
        if model.init_from and not trainer.global_step:
            self._first, self._same_loss = _weights(model), model.same_loss

    def on_train_epoch_end(self, trainer: Trainer, model: Any) -> None:
        self._last = _weights(model) if self._first else {}

    def on_train_end(self, trainer: Trainer, model: Any) -> None:
        data = getattr(trainer, "datamodule", None)
        if not self._first or not isinstance(data, GroupedData) or not len(data.splits["val"]) or cut_short(trainer):
            return

        def measured(weights: dict[str, Any]) -> tuple[float, float]:
            model.load_state_dict(weights, strict=False)
            return trainer.strategy.broadcast(self.scores(data))

        first, trained, last = self._first, _weights(model), self._last or self._first
        source, chosen = measured(first), first
        for candidates in ([trained, last], *([_between(first, last, share)] for share in (0.5, 0.2))):
            scores = list(map(measured, candidates))
            fit = [n for n, (loss, error) in enumerate(scores) if loss <= source[0] and error <= source[1]]
            if fit := fit if self._same_loss else [n for n, (loss, _) in enumerate(scores) if loss <= source[0]]:
                chosen = candidates[min(fit, key=scores.__getitem__)]
                break
        self._chosen, self._first = chosen, {}
        model.load_state_dict(chosen, strict=False)
        if chosen is not trained and chosen is not last and trainer.is_global_zero:
            end = "with" if chosen is first else "part of the way back to"
            warn(
                f"fine-tuning made the model worse on validation data, so the run ends {end} the weights that it "
                "started from. Lower the learning rate, or train longer"
            )

    def on_save_checkpoint(self, trainer: Trainer, model: Any, checkpoint: dict[str, Any]) -> None:
        checkpoint["state_dict"].update(self._chosen)  # a callback that averages weights has just put its own there


def _between(first: dict[str, Any], last: dict[str, Any], share: float) -> dict[str, Any]:
    floats = [name for name, own in first.items() if torch.is_tensor(own) and own.is_floating_point()]
    return last | {name: first[name].to(last[name]).lerp(last[name], share) for name in floats}


def _weights(model: Any) -> dict[str, Any]:
    return copy.deepcopy(state_of(model, _WATCHED))
