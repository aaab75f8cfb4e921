"""Finding the weight of the fair term, and the noise, that keep the leak of the group below a limit."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning.pytorch import Callback, Trainer
from torch import Tensor, nn

from fairswae._support.errors import require, warn
from fairswae._support.precision import no_autocast
from fairswae._support.seeding import seeded
from fairswae.autoencoder.model import evaluating
from fairswae.autoencoder.terms.target import MAX_CELLS, TargetHead
from fairswae.data.balancing import at_most, hold_out
from fairswae.data.grouped import GroupedData
from fairswae.tabular.audit.leak import MIN_ROWS, Coded, Leak, quick_leak
from fairswae.training.checkpoints.fitted import fit_to_all_kept

#: The shares of the run after which the leak is measured, and the pressure changed.
CHECKS = [percent / 100 for percent in range(30, 90, 5)]
#: Each unit of pressure doubles the weight. Above NOISE_FROM the weight grows more slowly, and the noise grows too.
PRESSURES, NOISE_FROM = (-10.0, 6.0), 1.0
#: Where detail can be taken out at the end, more pressure than this only costs accuracy.
SNAPPING_PRESSURE = 0.0
MAX_NOISE = 0.8
NOISE_STEP = 1.2
#: The most rows of a split that are measured on.
MAX_ROWS = 24_000
#: The numbers of cells for each predicted class that are tried, before more noise is.
CELLS = (MAX_CELLS, 4, 2, 1)
#: Codes stay unrounded only so many standard errors below the limit. The finest cells keep a ranking nearly whole,
#: and take out the fine structure that quick readers miss.
UNROUNDED = 5.0
#: A group that is read no more than so many standard errors above 0.5 may be so by chance.
CHANCE = 2.5
#: The limit counts as held where the leak is so many standard errors below it, give or take the tolerance.
SURE, TOLERANCE = 2.0, 0.015
#: The entries of a model's state that are found here.
FOUND = ("hiding.", "target.cells", "target.centres", "target.edges")


class Hiding(nn.Module):
    """What has been found so far. It is part of the weights, since the noise must stay with them."""

    pressure: Tensor
    noise_factor: Tensor
    leak: Tensor
    #: The 95% interval of the final leak. It is known only in the process that trained.
    interval = (math.nan, math.nan)

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("pressure", torch.zeros(()))
        self.register_buffer("noise_factor", torch.ones(()))
        #: The last AUC that was measured, or 0 if there is none.
        self.register_buffer("leak", torch.zeros(()))

    @property
    def weight_factor(self) -> Tensor:
        return 2 ** (self.pressure - (self.pressure - NOISE_FROM).relu() * 0.6)

    def noise_level(self, least: float) -> Tensor:
        return (least * self.noise_factor).clamp_max(max(MAX_NOISE, least))

    def press(self, excess: float, most: float = PRESSURES[1]) -> None:
        """Answer a leak that lies 2^excess times as far above chance as it should."""
        self.pressure.add_(min(max(excess, -1.0), 1.0)).clamp_(PRESSURES[0], most)
        self.noise_factor.copy_(2 ** ((self.pressure - NOISE_FROM).relu() / 2))


def aim(limit: float, error: float, margin: float = 1.0) -> float:
    """A little below the limit, so that new rows meet it too. But never below what chance alone would often give.

    >>> round(aim(0.55, 0.01), 3), round(aim(0.55, 0.1), 3)
    (0.535, 0.65)
    """
    return max(limit - margin * min(1.5 * error, 0.4 * (limit - 0.5)), 0.5 + 1.5 * error)


class Gauge:
    """The noise-free codes of some training rows and of some held-out ones. Every rank works them all out alike."""

    def __init__(self, data: GroupedData, split: str, encode: Callable[[Tensor], Tensor], noisy: Callable) -> None:
        self.names, self._noisy, parts = data.class_names, noisy, list[Coded]()
        share = [max(MAX_ROWS // len(self.names), 1)] * len(self.names)
        for rows in (data.splits["train"], data.splits[split]):
            chosen = at_most(rows.labels, share, "leak") if len(rows) > MAX_ROWS else torch.arange(len(rows))
            codes = [encode(rows.take(part, part)).float().cpu() for part in chosen.split(data.batch_size) if len(part)]
            parts.append(Coded(torch.cat(codes) if codes else parts[0].codes[:0], rows.labels[chosen]))
        require(all(part.codes.isfinite().all() for part in parts), "training diverged: the codes are NaN or infinite")
        self.train, self._held = parts
        self._searched, self._fresh = (
            Coded(*(own[rows] for own in self._held)) for rows in hold_out(self._held.labels, 0.5, "fresh rows")
        )

    def leak(self) -> Leak:
        """On all held-out rows, with the noise as it is now."""
        return self._read(self._held)

    def searched(self) -> Leak:
        """On the half of them by which the search steers."""
        return self._read(self._searched)

    def fresh(self) -> Leak:
        """On the other half."""
        return self._read(self._fresh, self._searched)

    def _read(self, *held: Coded) -> Leak:
        with seeded("leak"), torch.no_grad(), no_autocast(torch.device("cpu")):
            return quick_leak(self._noisy, len(self.names), self.train, *held)


class LeakLimit(Callback):
    """Changes the pressure while the model can still follow it. It ends by taking out detail, and by adding noise.

    All that is steered by half of the validation rows. The other half measures the result, and can only make it safer.

    Args:
        noise: The least σ.
        gauge: Data and the name of a split → the gauge of the encoder as it is then.
    """

    def __init__(
        self, hiding: Hiding, limit: float, noise: float, gauge: Callable[[Any, str], Gauge], head: TargetHead | None
    ) -> None:
        self.hiding = hiding
        self.limit = limit
        self.noise = noise
        self.gauge = gauge
        self.head = head
        self._begun_earlier = False

    def state_dict(self) -> dict[str, Any]:
        return {"begun_earlier": self._begun_earlier}

    def on_load_checkpoint(self, trainer: Trainer, model: Any, checkpoint: dict[str, Any]) -> None:
        """Release 0.2 steered by all validation rows. A run that it began goes on so, and ends on the same weights."""
        self._begun_earlier = checkpoint.get("callbacks", {}).get(self.state_key, {}).get("begun_earlier", True)

    @property
    def _snapping(self) -> TargetHead | None:
        return self.head if self.head is not None and self.head.snaps else None

    def on_fit_start(self, trainer: Trainer, model: Any) -> None:
        require(
            isinstance(getattr(trainer, "datamodule", None), GroupedData),
            "max_leak is measured on validation rows, so it needs a DataModule from fairswae.data",
        )

    def on_train_start(self, trainer: Trainer, model: Any) -> None:
        if self._snapping:
            self._snapping.cells.zero_()  # a finished run may be trained further

    def on_train_batch_start(self, trainer: Trainer, model: Any, *arguments: Any) -> None:
        self._step = trainer.global_step

    def on_train_batch_end(self, trainer: Trainer, model: Any, *arguments: Any) -> None:
        if self._step == trainer.global_step:  # gradients are being accumulated
            return
        if any(trainer.global_step == round(share * model.planned_steps) for share in CHECKS):
            gauge = self.gauge(trainer.datamodule, "val")  # type: ignore[attr-defined]
            auc, error = trainer.strategy.broadcast(gauge.leak() if self._begun_earlier else gauge.searched()).overall()
            if not math.isnan(auc):
                self._note(model, auc)
                # With cells to come, less pressure buys little, and lets the group into how sure a prediction is.
                wanted = self.limit - UNROUNDED * error if self._snapping else aim(self.limit, error)
                excess = math.log2(max(auc - 0.5, 1e-6) / (wanted - 0.5)) if wanted > 0.5 else 1.0
                self.hiding.press(excess, SNAPPING_PRESSURE if self._snapping else PRESSURES[1])

    def on_train_end(self, trainer: Trainer, model: Any) -> None:
        with torch.no_grad(), evaluating(model):
            fit_to_all_kept(trainer, model, FOUND, partial(self._settle, trainer, model))

    def _settle(self, trainer: Trainer, model: Any, path: str) -> None:
        gauge, share = self.gauge(trainer.datamodule, "val"), trainer.strategy.broadcast  # type: ignore[attr-defined]
        for measure in [gauge.leak] if self._begun_earlier else [gauge.searched, gauge.fresh]:
            while self._wants_more(leak := share(measure())) and self._hide_more(gauge):
                pass
        if not math.isnan(leak.worst):
            self.hiding.leak.fill_(leak.worst)
        doubt = verdict(leak, self.limit, gauge.names, len(trainer.datamodule.splits["val"]))  # type: ignore[attr-defined]
        if not path and not math.isnan(leak.worst):
            self._note(model, leak.worst)
            reach = 1.96 * leak.errors
            self.hiding.interval = max(np.nanmax(leak.aucs - reach), 0.0), min(np.nanmax(leak.aucs + reach), 1.0)
        if not path:
            self._doubted = bool(doubt)
        if doubt and trainer.is_global_zero and not (path and self._doubted):
            warn(f"{Path(path).name}: {doubt}" if path else doubt)

    def _wants_more(self, leak: Leak) -> bool:
        """Cells cost no decision, so they come at any doubt. Noise is added only for more than chance."""
        if self._begun_earlier:
            auc, error = leak.overall()
            return auc > aim(self.limit, error, 0.5)
        aucs, errors = (own[~np.isnan(leak.aucs)] for own in leak)
        wanted = np.minimum(self.limit - 0.2 * (self.limit - 0.5), self.limit + TOLERANCE - SURE * errors)
        if not self._snapping or self._snapping.cells == 1:
            return self.limit < 1 and bool((aucs > np.maximum(wanted, 0.5 + CHANCE * errors)).any())
        if not self._snapping.cells:
            wanted = np.minimum(wanted, self.limit - UNROUNDED * errors)
        return self.limit < 1 and (len(aucs) < len(leak.aucs) or bool((aucs > wanted).any()))

    def _hide_more(self, gauge: Gauge) -> bool:
        """Go one step further, if there is one."""
        if (head := self._snapping) and head.cells != 1:
            head.divide(gauge.train.codes, next(cells for cells in CELLS if cells < (int(head.cells) or math.inf)))
        elif self.hiding.noise_level(self.noise) < MAX_NOISE - 1e-3:
            self.hiding.noise_factor.mul_(NOISE_STEP)
        else:
            return False
        return True

    def _note(self, model: Any, auc: float) -> None:
        self.hiding.leak.fill_(auc)
        model.status["leak"] = auc
        model.log_scalars({"val/leak": auc, "schedule/noise": float(self.hiding.noise_level(self.noise))})


def verdict(leak: Leak, limit: float, names: list[str], rows: int) -> str:
    """Why the limit is not known to hold for every group, measured on half of so many validation rows. Else nothing."""
    uppers = np.nan_to_num(leak.aucs.clip(0.5) + SURE * leak.errors, nan=1.0).clip(max=1)
    if uppers.max() <= limit + TOLERANCE and not leak.worst > limit:
        return ""
    # Above the limit, and not by the chance of a small group.
    missed = np.nan_to_num(leak.aucs) > np.maximum(limit, 0.5 + SURE * np.nan_to_num(leak.errors))
    group = int(np.where(missed, leak.aucs, 0).argmax() if missed.any() else uppers.argmax())
    auc, error = leak.aucs[group], leak.errors[group]
    found = f"group {names[group]!r} is read from fresh rows' codes with an AUC of {auc:.3f} ± {SURE * error:.3f}"
    if missed.any():
        return f"the limit on the leak was missed: {found}, above max_leak={limit:g}. Smaller codes hide better"
    if math.isnan(auc):
        found, error = f"group {names[group]!r} has too few of them to be measured", (12 * MIN_ROWS / 2) ** -0.5
    enough = max((error * (SURE + 1.5) / (limit + TOLERANCE - 0.5)) ** 2, 2)
    return (
        f"the validation rows are too few to be sure that the leak is below max_leak={limit:g}: {found}. About "
        f"{float(f'{enough * max(rows, 1):.2g}'):,.0f} would do, where there are {rows:,}. Add rows, hold out a "
        "larger share for validation, or audit the codes on other rows"
    )
