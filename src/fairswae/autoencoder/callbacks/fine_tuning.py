"""A fine-tuned model ends no worse on its validation rows than the weights that it started from."""

import copy
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer

from fairswae._support.errors import warn
from fairswae.data.grouped import GroupedData
from fairswae.training.checkpoints.files import cut_short

Weights = dict[str, Any]
#: The shares of the way from the first weights to the last that are tried, if the last are worse.
PART_WAYS = (0.5, 0.2)


class NoWorse(Callback):
    """Ends a run that has an `init_from` on its last weights or their average, or else nearer to its first.

    An average that suits thousands of steps has hardly left the source after a few. Weights are compared by the
    validation loss, and by the reconstruction error too if the loss is the source's.
    """

    def __init__(self) -> None:
        self._same_loss = False
        self._first: Weights = {}
        self._last: Weights = {}
        self._chosen: Weights = {}

    def state_dict(self) -> dict[str, Any]:
        if not self._first:
            return {}
        return {"first": self._first, "same_loss": self._same_loss}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._first = state_dict["first"]
        self._same_loss = state_dict["same_loss"]

    def on_train_start(self, trainer: Trainer, model: Any) -> None:
        self._chosen = {}
        if model.init_from and not trainer.global_step:
            self._first = _trained_weights(model)
            self._same_loss = model.same_loss

    def on_train_epoch_end(self, trainer: Trainer, model: Any) -> None:
        self._last = _trained_weights(model) if self._first else {}

    def on_train_end(self, trainer: Trainer, model: Any) -> None:
        data = getattr(trainer, "datamodule", None)
        if not self._first or not isinstance(data, GroupedData) or not len(data.splits["val"]) or cut_short(trainer):
            return

        def scores(weights: Weights) -> tuple[float, float]:
            model.load_state_dict(weights, strict=False)
            return trainer.strategy.broadcast(model.validation_loss(data))

        first = self._first
        last = self._last or first
        averaged = _trained_weights(model)  # the same as the last, unless a callback averages them
        rounds = [[averaged, last], *([_interpolated(first, last, share)] for share in PART_WAYS)]
        first_scores = scores(first)
        chosen = first
        for candidates in rounds:
            scored = [(scores(weights), weights) for weights in candidates]
            no_worse = [pair for pair in scored if self._is_no_worse(pair[0], first_scores)]
            if no_worse:
                _, chosen = min(no_worse, key=lambda pair: pair[0])
                break

        self._chosen = chosen
        self._first = {}
        model.load_state_dict(chosen, strict=False)
        if chosen is not averaged and chosen is not last and trainer.is_global_zero:
            end = "with" if chosen is first else "part of the way back to"
            warn(
                f"fine-tuning made the model worse on validation data, so the run ends {end} the weights that it "
                "started from. Lower the learning rate, or train longer"
            )

    def on_save_checkpoint(self, trainer: Trainer, model: Any, checkpoint: dict[str, Any]) -> None:
        checkpoint["state_dict"].update(self._chosen)  # a callback that averages weights has just put its own there

    def _is_no_worse(self, scores: tuple[float, float], first_scores: tuple[float, float]) -> bool:
        loss, error = scores
        first_loss, first_error = first_scores
        return loss <= first_loss and (error <= first_error or not self._same_loss)


def _interpolated(first: Weights, last: Weights, share: float) -> Weights:
    weights = dict(last)
    for name, start in first.items():
        if torch.is_tensor(start) and start.is_floating_point():
            weights[name] = start.to(last[name]).lerp(last[name], share)
    return weights


def _trained_weights(model: Any) -> Weights:
    """A copy of the model's state, without its auxiliary parts and without what is fitted at the end."""
    auxiliary = [f"{name}." for name, part in model.named_parts().items() if part.auxiliary]
    left_out = (*auxiliary, *model.fitted_names())
    return copy.deepcopy({name: value for name, value in model.state_dict().items() if not name.startswith(left_out)})
