"""Finding the weight of the fair term, and the noise, that keep the leak of the group below a limit."""

import math
from collections.abc import Callable
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
from torch import Tensor, nn

from fairswae._support.errors import require, warn
from fairswae._support.precision import no_autocast
from fairswae._support.seeding import seeded
from fairswae.data.balancing import at_most
from fairswae.data.grouped import GroupedData
from fairswae.tabular.audit.leak import Leak, quick_leak

#: The shares of the run after which the leak is measured, and the pressure changed.
CHECKS = [percent / 100 for percent in range(30, 90, 5)]
#: Each unit of pressure doubles the weight. Above NOISE_FROM the weight grows more slowly, and the noise grows too.
PRESSURES, NOISE_FROM = (-10.0, 6.0), 1.0
MAX_NOISE = 0.8
NOISE_STEP = 1.2
#: The most rows of a split that are measured on.
MAX_ROWS = 24_000


class Hiding(nn.Module):
    """What has been found so far. It is part of the weights, since the noise must stay with them."""

    pressure: Tensor
    noise_factor: Tensor
    leak: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("pressure", torch.zeros(()))
        self.register_buffer("noise_factor", torch.ones(()))
        #: The last AUC on the validation rows, or 0 if there is none.
        self.register_buffer("leak", torch.zeros(()))

    @property
    def weight_factor(self) -> Tensor:
        return 2 ** (self.pressure - (self.pressure - NOISE_FROM).relu() * 0.6)

    def noise_level(self, least: float) -> Tensor:
        return (least * self.noise_factor).clamp_max(max(MAX_NOISE, least))

    def press(self, excess: float) -> None:
        """Answer a leak that lies 2^excess times as far above chance as it should."""
        self.pressure.add_(min(max(excess, -1.0), 1.0)).clamp_(*PRESSURES)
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
        self._noisy = noisy
        self._parts: list[Tensor] = []
        share = [max(MAX_ROWS // len(data.class_names), 1)] * len(data.class_names)
        for rows in (data.splits["train"], data.splits[split]):
            chosen = at_most(rows.labels, share, "leak") if len(rows) > MAX_ROWS else torch.arange(len(rows))
            codes = [encode(rows.take(part, part)).float().cpu() for part in chosen.split(data.batch_size) if len(part)]
            self._parts += [torch.cat(codes) if codes else self._parts[0][:0], rows.labels[chosen]]
        require(all(part.isfinite().all() for part in self._parts), "training diverged: the codes are NaN or infinite")

    def leak(self) -> Leak:
        """With the noise as it is now."""
        with seeded("leak"), torch.no_grad(), no_autocast(torch.device("cpu")):
            return quick_leak(self._noisy, *self._parts)


class LeakLimit(Callback):
    """Changes the pressure while the model can still follow it. If that was not enough, it ends by adding noise.

    Args:
        noise: The least σ.
        gauge: Data and the name of a split → the gauge of the encoder as it is then.
    """

    def __init__(self, hiding: Hiding, limit: float, noise: float, gauge: Callable[[Any, str], Gauge]) -> None:
        self.hiding = hiding
        self.limit = limit
        self.noise = noise
        self.gauge = gauge

    def on_fit_start(self, trainer: Trainer, model: Any) -> None:
        require(
            isinstance(getattr(trainer, "datamodule", None), GroupedData),
            "max_leak is measured on validation rows, so it needs a DataModule from fairswae.data",
        )

    def on_train_batch_end(self, trainer: Trainer, model: Any, *arguments: Any) -> None:
        if getattr(self, "_step", None) == trainer.global_step:  # gradients are being accumulated
            return
        self._step = trainer.global_step
        if any(self._step == round(share * model.planned_steps) for share in CHECKS):
            leak = self._measure(trainer, model, self.gauge(trainer.datamodule, "val"))  # type: ignore[attr-defined]
            if not math.isnan(leak.auc):
                self.hiding.press(math.log2(max(leak.auc - 0.5, 1e-6) / (aim(self.limit, leak.error) - 0.5)))

    def on_train_batch_start(self, trainer: Trainer, model: Any, *arguments: Any) -> None:
        self._step = trainer.global_step

    def on_train_end(self, trainer: Trainer, model: Any) -> None:
        gauge = self.gauge(trainer.datamodule, "val")  # type: ignore[attr-defined]
        leak = self._measure(trainer, model, gauge)
        while leak.auc > aim(self.limit, leak.error, 0.5) and self.hiding.noise_level(self.noise) < MAX_NOISE - 1e-3:
            self.hiding.noise_factor.mul_(NOISE_STEP)
            leak = self._measure(trainer, model, gauge)
        if not trainer.is_global_zero:
            return
        if math.isnan(leak.auc):
            warn("there are too few validation rows to measure the leak, so max_leak was not checked")
        elif leak.auc > self.limit:
            chance = leak.auc < 0.5 + 2 * leak.error
            advice = "With so few rows that may be chance" if chance else "Smaller codes or more rows hide better"
            warn(
                f"the limit on the leak was missed: the group can be read from the validation rows' codes with an AUC "
                f"of {leak.auc:.3f} ± {2 * leak.error:.3f}, above max_leak={self.limit:g}. {advice}"
            )

    def _measure(self, trainer: Trainer, model: Any, gauge: Gauge) -> Leak:
        leak = Leak(*trainer.strategy.broadcast(tuple(gauge.leak())))
        if not math.isnan(leak.auc):
            self.hiding.leak.fill_(leak.auc)
            model.status["leak"] = leak.auc
            model.log_scalars({"val/leak": leak.auc, "schedule/noise": float(self.hiding.noise_level(self.noise))})
        return leak
