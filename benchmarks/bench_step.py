"""Training steps: the paper's network, a whole step at its settings, and what `fit` adds to a bare step."""

import contextlib
import copy
import io
import tempfile
import time
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from torch import Tensor, nn
from torch.nn import functional

from benchmarks.baselines import plain_layers, pot_costs
from benchmarks.measure import Timing, compare, timed
from fairswae import FairSWAE
from fairswae.autoencoder.networks import PaperDecoder, PaperEncoder
from fairswae.cli import main
from fairswae.data import Digits
from fairswae.data.loader import Batch
from fairswae.sliced import RadialBall, RandomDirections

DIGITS = {"image_shape": (1, 28, 28), "class_names": list("0123456789")}
ROUNDS: dict[str, list[float]] = {"fit": [], "bare": []}


def digits(size: int, device: torch.device) -> Batch:
    batch = next(iter(Digits(batch_size=size).train_dataloader()))
    return batch._replace(inputs=batch.images.to(device) / 255, labels=batch.labels.to(device))


def plain_reconstruction(logits: Tensor, images: Tensor) -> Tensor:
    return functional.binary_cross_entropy_with_logits(logits, images) + functional.l1_loss(logits.sigmoid(), images)


def descend(optimizer: torch.optim.Optimizer, loss: Tensor) -> None:
    optimizer.zero_grad()
    loss.backward()
    optimizer.step()


def papers_settings(device: torch.device) -> None:
    parts = PaperEncoder(), PaperDecoder(), RadialBall(2, exact=False), RandomDirections(10_000)
    model, batch = FairSWAE(*parts, **DIGITS).to(device), digits(1000, device)
    plain, images = nn.Sequential(plain_layers(model.encoder), plain_layers(model.decoder)), batch.images
    laid_out = images.contiguous(memory_format=torch.channels_last)
    with torch.no_grad():
        gap = float((plain(images) - model(laid_out)[1]).abs().max())
    compare(
        f"Identical work: the paper's network, forward and backward, batch 1000 (outputs differ by {gap:.0e})",
        timed(lambda: plain(images).mean().backward(), device, repeats=3),
        timed(lambda: model(laid_out)[1].mean().backward(), device, repeats=3),
    )
    theirs, ours = (torch.optim.RMSprop(network.parameters(), 1e-3, 0.9) for network in (plain, model))

    def plain_step() -> None:
        codes, prior, directions = plain[0](images), model.prior.sample(1000), model.directions(2, device=device)
        costs = pot_costs(prior, [codes, *codes.chunk(10)], directions)
        sliced = model.kappa1 * costs[0].mean() + model.kappa2 * model.objective(costs[1:])
        descend(theirs, plain_reconstruction(plain[1](codes), images) + sliced)

    compare(
        "Identical work: a whole step at the paper's settings",
        timed(plain_step, device, repeats=2, warmups=0),
        timed(lambda: descend(ours, model.loss_parts(batch)["total"]), device, repeats=3),
    )


class BesideBareSteps(Callback):
    """Times the steps of a real `fit` in rounds, each followed by as many bare steps of a copy of its networks.

    A bare step is forward, reconstruction loss, backward, clipping and the same optimizer, on one batch.
    """

    steps = 200  # so that each round has one validation

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.network = copy.deepcopy(nn.Sequential(pl_module.encoder, pl_module.decoder))
        self.optimizer = pl_module.optimizer(self.network.parameters())
        self.images = digits(trainer.datamodule.batch_size, pl_module.device).images
        self.start = time.perf_counter()

    def on_train_batch_start(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        if trainer.global_step and trainer.global_step % self.steps == 0:
            ROUNDS["fit"].append((time.perf_counter() - self.start) / self.steps)
            bare = timed(lambda: [self.bare_step() for _ in range(self.steps)], pl_module.device, 1, 0)
            ROUNDS["bare"].append(bare.median / self.steps)
            self.start = time.perf_counter()

    def bare_step(self) -> None:
        self.optimizer.zero_grad()
        plain_reconstruction(self.network(self.images), self.images).backward()
        nn.utils.clip_grad_norm_(self.network.parameters(), 1.0)
        self.optimizer.step()


def fit_overhead(device: torch.device) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        flags = [f"--trainer.default_root_dir={Path(folder)}", f"--trainer.accelerator={device.type}"]
        flags += ["--trainer.max_steps=1001", "--model.score_samples=100", "--debug"]
        main(["fit", "--config=quickstart", f"--trainer.callbacks+={__name__}.BesideBareSteps", *flags])
    fit, bare = Timing.of(ROUNDS["fit"]), Timing.of(ROUNDS["bare"])
    print(f"A quickstart step in `fit`\n    bare network {bare}   fit {fit}   {fit.median / bare.median:.2f}× its time")


def run(device: torch.device) -> None:
    papers_settings(device)
    fit_overhead(device)
