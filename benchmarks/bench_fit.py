"""What `fit` adds to a bare step of the networks, and how near that step is to the matrix-product rate."""

import copy
import statistics
import time
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
from torch import nn
from torch.utils.flop_counter import FlopCounterMode

from benchmarks.bench_step import digits, plain_reconstruction
from benchmarks.measure import Timing, timed
from benchmarks.runs import mnist_settings, validation_scores
from fairswae.autoencoder.jitter import draw_maps, warped

#: Of each round, the seconds for a step and the machine's product rate. Also the operations of a bare step's products.
FOUND: dict[str, list[float]] = {}
ROUND, BARE_STEPS = 50, 20


class BesideBareSteps(Callback):
    """Times the steps of a real `fit` in rounds, each followed by some bare steps of a copy of its networks.

    A bare step is any jitter, forward, reconstruction loss, backward, clipping and the same optimizer, on one batch.
    """

    def on_train_start(self, trainer: Trainer, model: Any) -> None:
        self.network = copy.deepcopy(nn.Sequential(model.encoder, model.decoder))
        self.optimizer, self.jitter = model.optimizer(self.network.parameters()), model.jitter
        self.images = digits(trainer.datamodule.batch_size, model.device).images
        with FlopCounterMode(display=False) as counter:
            self.bare_step()
        FOUND.update(fit=[], bare=[], rate=[], operations=[counter.get_total_flops()])
        self.start = time.perf_counter()

    def on_train_batch_start(self, trainer: Trainer, model: Any, *_: Any) -> None:
        if trainer.global_step and trainer.global_step % ROUND == 0:
            FOUND["fit"].append((time.perf_counter() - self.start) / ROUND)
            self.bare_step()  # brings its weights back into the cache
            bare = timed(lambda: [self.bare_step() for _ in range(BARE_STEPS)], model.device, 1, 0)
            FOUND["bare"].append(bare.median / BARE_STEPS)
            FOUND["rate"].append(product_rate(model.device))
            self.start = time.perf_counter()

    def bare_step(self) -> None:
        self.optimizer.zero_grad()
        seen = warped(self.images, draw_maps(len(self.images), self.jitter, 0)) if self.jitter else self.images
        plain_reconstruction(self.network(seen), self.images).backward()
        nn.utils.clip_grad_norm_(self.network.parameters(), 1.0)
        self.optimizer.step()


def product_rate(device: torch.device) -> float:
    """Operations a second in a large float32 product."""
    side = 1024 if device.type == "cpu" else 4096
    square = torch.randn(side, side, device=device)
    return 2 * side**3 / timed(lambda: square @ square, device, 1, 1).median


def overhead(config: str, device: torch.device, data: dict[str, Any]) -> None:
    """Train a config at its full length. The means count every round, with its validations, pictures and saves."""
    timer = {"trainer.callbacks+": f"{__name__}.BesideBareSteps"}
    validation_scores(config, device, data | timer | {"model.score_samples": 100})
    fit, bare, rate = FOUND["fit"], FOUND["bare"], statistics.median(FOUND["rate"])
    print(f"A step of {config}\n    bare networks {Timing.of(bare)}   fit {Timing.of(fit)}", end="   ")
    print(f"{statistics.median(a / b for a, b in zip(fit, bare, strict=True)):.2f}× in the median round", end=", ")
    print(f"{sum(fit) / sum(bare):.2f}× in all")
    share = FOUND["operations"][0] / statistics.median(bare) / rate
    print(f"    the bare step runs at {share:.0%} of this machine's {rate / 1e9:.0f} GFLOP/s", flush=True)


def run(device: torch.device) -> None:
    overhead("quickstart", device, {})
    if data := mnist_settings():
        overhead("mnist", device, data)
