"""Training steps: the paper's network, and a whole step at its settings."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from benchmarks.baselines import plain_layers, pot_costs
from benchmarks.measure import compare, timed
from fairswae import FairSWAE
from fairswae.autoencoder.networks import PaperDecoder, PaperEncoder
from fairswae.data import Digits
from fairswae.data.loader import Batch
from fairswae.sliced import RadialBall, RandomDirections

DIGITS = {"image_shape": (1, 28, 28), "class_names": list("0123456789")}


def digits(size: int, device: torch.device) -> Batch:
    batch = next(iter(Digits(batch_size=size).train_dataloader()))
    return batch._replace(inputs=batch.images.to(device) / 255, labels=batch.labels.to(device))


def plain_reconstruction(logits: Tensor, images: Tensor) -> Tensor:
    return functional.binary_cross_entropy_with_logits(logits, images) + functional.l1_loss(logits.sigmoid(), images)


def descend(optimizer: torch.optim.Optimizer, loss: Tensor) -> None:
    optimizer.zero_grad()
    loss.backward()
    optimizer.step()


def run(device: torch.device) -> None:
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
