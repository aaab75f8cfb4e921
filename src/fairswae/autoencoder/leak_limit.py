"""Finding the weight of the fair term, and the noise, that keep the leak of the group below a limit.

The leak is the AUC with which a probe finds a group in the latent codes.
"""

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning.pytorch import Callback, Trainer
from torch import Tensor

from fairswae._support.errors import require, warn
from fairswae.autoencoder.codes.noise import FixedNoise, Posterior
from fairswae.autoencoder.leak_meter import LeakMeter
from fairswae.autoencoder.model import evaluating
from fairswae.autoencoder.terms.target import MAX_CELLS, TargetHead
from fairswae.data.grouped import GroupedData
from fairswae.metrics.leak import MIN_ROWS, Leak
from fairswae.parts import Context
from fairswae.training.checkpoints.fitted import fit_to_all_kept

#: The shares of the run after which the leak is measured, and the pressure changed.
CHECKS = [percent / 100 for percent in range(30, 90, 5)]
#: The range of the pressure, of which each unit doubles κ₂.
MIN_PRESSURE = -10.0
MAX_PRESSURE = 6.0
#: Above this pressure κ₂ grows more slowly, and the noise grows too.
NOISE_FROM = 1.0
#: Where codes can be rounded at the end, more pressure than this only costs accuracy.
SNAPPING_PRESSURE = 0.0
MAX_NOISE = 0.8
NOISE_STEP = 1.2
#: The numbers of cells for each predicted class that are tried, before more noise is.
CELLS = (MAX_CELLS, 4, 2, 1)
#: Codes stay unrounded only so many standard errors below the limit. The finest cells keep a ranking nearly whole,
#: and take out the fine structure that quick probes miss.
UNROUNDED = 5.0
#: The limit counts as held where the leak is SURE standard errors below it, give or take the TOLERANCE.
SURE = 2.0
TOLERANCE = 0.015


class LeakLimitedNoise(FixedNoise):
    """The part that `max_leak` stands for: noise whose level, like κ₂, is found by a search during training.

    Args:
        sigma: The least σ.
        limit: The highest AUC that a probe may reach.

    Attributes:
        pressure: The state of the search. Each unit doubles κ₂.
        noise_factor: The factor on σ.
        leak: The last AUC that was measured, or 0 if there is none.
        interval: The 95% interval of the final leak. It is known only in the process that trained.
    """

    fitted_state = ("",)
    pressure: Tensor
    noise_factor: Tensor
    leak: Tensor
    interval = (math.nan, math.nan)

    def __init__(self, sigma: float, limit: float) -> None:
        super().__init__(sigma)
        require(0.5 <= limit <= 1, f"max_leak is an AUC, from 0.5 (chance) to 1, got {limit}")
        self.limit = limit
        self.register_buffer("pressure", torch.zeros(()))
        self.register_buffer("noise_factor", torch.ones(()))
        self.register_buffer("leak", torch.zeros(()))

    def link_parts(self, context: Context) -> None:
        super().link_parts(context)
        self._head = (context.find(TargetHead),)

    def make_callbacks(self) -> list[Any]:
        return [LeakLimit(self)]

    def adjust_fair_weight(self, weight: float | Tensor, context: Context) -> float | Tensor:
        (head,) = self._head
        if head is not None and context.target_names:  # the fair term has to outweigh that one too
            weight = weight * (1 + head.weight)
        return weight * 2 ** (self.pressure - (self.pressure - NOISE_FROM).relu() * 0.6)

    def meets_its_limits(self) -> bool:
        return 0 < float(self.leak) <= self.limit

    @property
    def level(self) -> Tensor:
        return (self.sigma * self.noise_factor).clamp_max(max(MAX_NOISE, self.sigma))

    @property
    def quantizer(self) -> TargetHead | None:
        """The target's head, if it can round codes to cells."""
        (head,) = self._head
        return head if head is not None and head.snaps else None

    def forward(self, outputs: Tensor) -> Posterior:
        if self.quantizer is not None and not self.training:
            outputs = self.quantizer.snapped(outputs)
        return super().forward(outputs)

    def press(self, excess: float) -> None:
        """Answer a leak that lies 2^excess times as far above chance as it should."""
        highest = MAX_PRESSURE if self.quantizer is None else SNAPPING_PRESSURE
        self.pressure.add_(min(max(excess, -1.0), 1.0)).clamp_(MIN_PRESSURE, highest)
        self.noise_factor.copy_(2 ** ((self.pressure - NOISE_FROM).relu() / 2))


#: Its name in pickles of releases up to 0.3.
Hiding = LeakLimitedNoise


def wanted_leak(limit: float, error: float, margin: float = 1.0) -> float:
    """Choose an AUC a little below the limit, so that new rows meet it too, but above what chance often gives.

    Args:
        limit: The highest AUC that is allowed.
        error: The standard error of a measurement.
        margin: The factor on the distance below the limit.

    >>> round(wanted_leak(0.55, 0.01), 3), round(wanted_leak(0.55, 0.1), 3)
    (0.535, 0.65)
    """
    below_limit = limit - margin * min(1.5 * error, 0.4 * (limit - 0.5))
    return max(below_limit, 0.5 + 1.5 * error)


class LeakLimit(Callback):
    """Changes the pressure while the model can still follow it. It ends by rounding the codes, and by adding noise.

    All that is steered by half of the validation rows. The other half measures the result, and can only make it safer.

    Args:
        noise: The part whose state it finds.
    """

    def __init__(self, noise: LeakLimitedNoise) -> None:
        self.noise = noise
        self._begun_earlier = False
        self._doubted = False

    def state_dict(self) -> dict[str, Any]:
        return {"begun_earlier": self._begun_earlier}

    def on_load_checkpoint(self, trainer: Trainer, model: Any, checkpoint: dict[str, Any]) -> None:
        # Release 0.2 steered by all validation rows. A run that it began goes on so, and ends on the same weights.
        state = checkpoint.get("callbacks", {}).get(self.state_key, {})
        self._begun_earlier = state.get("begun_earlier", True)

    def on_fit_start(self, trainer: Trainer, model: Any) -> None:
        self._data: Any = getattr(trainer, "datamodule", None)
        require(
            isinstance(self._data, GroupedData),
            "max_leak is measured on validation rows, so it needs a DataModule from fairswae.data",
        )

    def on_train_batch_start(self, trainer: Trainer, model: Any, *arguments: Any) -> None:
        self._step = trainer.global_step

    def on_train_batch_end(self, trainer: Trainer, model: Any, *arguments: Any) -> None:
        if self._step == trainer.global_step:  # gradients are being accumulated
            return
        if all(trainer.global_step != round(share * model.planned_steps) for share in CHECKS):
            return
        meter = LeakMeter(model, self._data, "val")
        leak = meter.on_all() if self._begun_earlier else meter.on_searched_half()
        auc, error = trainer.strategy.broadcast(leak).overall()
        if math.isnan(auc):
            return
        self._log(model, auc)

        if self.noise.quantizer is None:
            wanted = wanted_leak(self.noise.limit, error)
        else:  # with cells to come, less pressure buys little, and lets the group into how sure a prediction is
            wanted = self.noise.limit - UNROUNDED * error
        if wanted > 0.5:
            self.noise.press(math.log2(max(auc - 0.5, 1e-6) / (wanted - 0.5)))
        else:
            self.noise.press(1.0)

    def on_train_end(self, trainer: Trainer, model: Any) -> None:
        found = model.fitted_names([self.noise, self.noise.quantizer])
        with torch.no_grad(), evaluating(model):
            fit_to_all_kept(trainer, model, found, partial(self._settle, trainer, model))

    def _settle(self, trainer: Trainer, model: Any, path: str) -> None:
        """Hide more until the limit holds, for the checkpoint at `path`, or for the last weights if that is empty."""
        meter = LeakMeter(model, self._data, "val")
        measures = [meter.on_all] if self._begun_earlier else [meter.on_searched_half, meter.on_fresh_half]
        for measure in measures:
            leak = trainer.strategy.broadcast(measure())
            while self._leaks_too_much(leak) and self._hide_more(meter):
                leak = trainer.strategy.broadcast(measure())

        is_measured = not math.isnan(leak.worst)
        if is_measured:
            self.noise.leak.fill_(leak.worst)
        doubt = verdict(leak, self.noise.limit, meter.names, len(self._data.splits["val"]))
        if path:
            if doubt and not self._doubted and trainer.is_global_zero:
                warn(f"{Path(path).name}: {doubt}")
            return

        if is_measured:
            self._log(model, leak.worst)
            self.noise.interval = leak.interval
        self._doubted = bool(doubt)
        if doubt and trainer.is_global_zero:
            warn(doubt)

    def _leaks_too_much(self, leak: Leak) -> bool:
        """Cells cost no decision, so they come at any doubt. Noise is added only for more than chance."""
        limit = self.noise.limit
        if self._begun_earlier:
            auc, error = leak.overall()
            return auc > wanted_leak(limit, error, 0.5)
        if limit == 1:
            return False

        is_measured = ~np.isnan(leak.aucs)
        aucs = leak.aucs[is_measured]
        errors = leak.errors[is_measured]
        wanted = np.minimum(limit - 0.2 * (limit - 0.5), limit + TOLERANCE - SURE * errors)
        quantizer = self.noise.quantizer
        if quantizer is None or quantizer.cells == 1:
            return bool((aucs > np.maximum(wanted, 0.5 + leak.chance * errors)).any())
        if not quantizer.cells:
            wanted = np.minimum(wanted, limit - UNROUNDED * errors)
        return not is_measured.all() or bool((aucs > wanted).any())

    def _hide_more(self, meter: LeakMeter) -> bool:
        """Take coarser cells, or else more noise. Returns whether either was left."""
        quantizer = self.noise.quantizer
        if quantizer is not None and quantizer.cells != 1:
            present = int(quantizer.cells) or math.inf
            quantizer.divide(meter.train.codes, next(cells for cells in CELLS if cells < present))
            return True
        if self.noise.level < MAX_NOISE - 1e-3:
            self.noise.noise_factor.mul_(NOISE_STEP)
            return True
        return False

    def _log(self, model: Any, auc: float) -> None:
        self.noise.leak.fill_(auc)
        model.status["leak"] = auc
        model.log_scalars({"val/leak": auc, "schedule/noise": float(self.noise.level)})


def verdict(leak: Leak, limit: float, names: list[str], rows: int) -> str:
    """Say why the limit is not known to hold for every group.

    Args:
        leak: As measured on half of the validation rows.
        limit: The highest AUC that is allowed.
        names: Of the groups.
        rows: The number of all validation rows.

    Returns:
        A warning, or "" if the limit holds.
    """
    upper_bounds = np.nan_to_num(leak.aucs.clip(0.5) + SURE * leak.errors, nan=1.0).clip(max=1)
    if upper_bounds.max() <= limit + TOLERANCE and not leak.worst > limit:
        return ""

    missed = leak.lower_bounds > limit
    badness = np.where(missed, leak.aucs, 0) if missed.any() else upper_bounds
    group = int(badness.argmax())
    auc = leak.aucs[group]
    error = leak.errors[group]
    found = f"group {names[group]!r} is read from fresh rows' codes with an AUC of {auc:.3f} ± {SURE * error:.3f}"
    if missed.any():
        return f"the limit on the leak was missed: {found}, above max_leak={limit:g}. Smaller codes hide better"

    if math.isnan(auc):
        found = f"group {names[group]!r} has too few of them to be measured"
        error = (12 * MIN_ROWS / 2) ** -0.5
    growth = max((error * (SURE + 1.5) / (limit + TOLERANCE - 0.5)) ** 2, 2)
    enough = float(f"{growth * max(rows, 1):.2g}")
    return (
        f"the validation rows are too few to be sure that the leak is below max_leak={limit:g}: {found}. About "
        f"{enough:,.0f} would do, where there are {rows:,}. Add rows, hold out a "
        "larger share for validation, or audit the codes on other rows"
    )
