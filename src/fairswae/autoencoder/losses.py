"""The parts of an autoencoder's loss on one batch.

All ranks compute the same loss of the whole batch. Each runs the networks on its own rows, and gathers the results.
"""

from typing import TYPE_CHECKING

import torch
from torch import Tensor
from torch.nn import functional

from fairswae.autoencoder.batches import by_class, spread_rows
from fairswae.autoencoder.jitter import draw_maps, warped
from fairswae.autoencoder.perceptual import Perceptual
from fairswae.autoencoder.swirling import swirled
from fairswae.autoencoder.target import target_losses
from fairswae.data.loader import Batch
from fairswae.distributed import gather_rows, own_rows, rank_and_size
from fairswae.errors import InputError, require
from fairswae.precision import at_least_float32, no_autocast
from fairswae.seeding import derive_seed, reseed, seeded
from fairswae.sliced import Slicer
from fairswae.sliced.shrinking import shrink_factor

if TYPE_CHECKING:
    from fairswae.autoencoder.module import FairSWAE

LINEAR = Slicer()


def batch_losses(model: "FairSWAE", batch: Batch, number: int) -> dict[str, Tensor]:
    """The unweighted parts of the loss of batch `number`."""
    device = batch.inputs.device
    with seeded(model.seed, "networks", number, rank_and_size()[0], device=device):
        codes, parts = _through_networks(model, batch, number)
        codes = at_least_float32(codes)
        parts |= target_losses(model, codes, batch)
        codes = gather_rows(codes, batch.total)
        # All codes together follow the prior either before and after the swirl, or neither. Before it, slices see more.
        classes = [] if model.objective is None else by_class(swirled(codes, model.turns), batch)
        if model.unshrink:
            (codes,), classes = _narrowed(model, [codes], fair=False), _narrowed(model, classes, fair=True)
        reseed(model.seed, "slices", number, device=device)
        with no_autocast(device):
            slicer = LINEAR if model.slicer is None else model.slicer
            return parts | sliced_losses(model, slicer.costs(model.prior, [codes, *classes], model.directions, model.p))


def sliced_losses(model: "FairSWAE", costs: Tensor) -> dict[str, Tensor]:
    """The two sliced terms, from the costs of all codes in the first row and those of each class below it."""
    parts = {"sw": costs[0].mean()}
    if model.objective is not None:
        parts["fair"] = model.objective(costs[1:])
        require(parts["fair"].ndim == 0, "an objective must reduce the (K, L) costs to one number")
    return parts


def reconstruction_errors(model: "FairSWAE", outputs: Tensor, targets: Tensor) -> Tensor:
    """Each row's reconstruction loss."""
    loss = model.domain.default_loss if model.reconstruction is None else model.reconstruction
    outputs = at_least_float32(outputs)
    errors = loss(outputs, model.domain.wanted(targets).to(outputs.dtype))
    if errors.shape != targets.shape[:1]:
        raise InputError(f"a reconstruction loss must give one error for each row, not shape {tuple(errors.shape)}")
    return errors


def feature_maps(model: "FairSWAE", *batches: Tensor) -> list[list[Tensor]]:
    """For each batch of images, what the critic looks at."""
    if isinstance(model.reconstruction, Perceptual):
        return model.reconstruction.maps(*batches)
    padding = (0, -batches[0].shape[3] % 8, 0, -batches[0].shape[2] % 8)  # the critic halves the image three times
    return [[functional.pad(4 * images - 2, padding)] for images in batches]


def _through_networks(model: "FairSWAE", batch: Batch, number: int) -> tuple[Tensor, dict[str, Tensor]]:
    """This rank's codes, and the losses that need the decoder."""
    inputs, total = model.prepare(batch.inputs), batch.total
    seen = inputs
    if model.jitter:
        maps = draw_maps(total, model.jitter, derive_seed(model.seed, "jitter", number))
        seen = warped(inputs, maps[own_rows(total)])
    plain = model.critic is None and not isinstance(model.reconstruction, Perceptual)
    if not plain or model.decoded_rows is not None or model.code_noise:
        return _rebuild(model, seen, inputs, batch, number)
    codes, outputs = model(seen, batch.labels)
    return codes, {"reconstruction": gather_rows(reconstruction_errors(model, outputs, inputs), total).mean()}


def _rebuild(
    model: "FairSWAE", seen: Tensor, inputs: Tensor, batch: Batch, number: int
) -> tuple[Tensor, dict[str, Tensor]]:
    """This rank's codes, and the losses of decoding some of them and some draws from the prior."""
    total, critic, device = batch.total, model.critic, inputs.device
    count, draws = min(model.decoded_rows or total, total), 0 if critic is None else critic.draws
    codes = at_least_float32(model.encoder(seen))
    with seeded(model.seed, "rebuilt", number, device=device):  # alike on all ranks, which each take their part
        codes = model.noisy(codes, total, own_rows(total))
        (rebuilt, _), (lenders, own) = spread_rows(count, total), spread_rows(draws, total)
        drawn = model.prior.sample(draws)[own] if draws else codes[:0]
    rebuilt, shown = rebuilt.to(device), torch.cat([rebuilt, lenders]).to(device)  # a draw borrows a row's label
    labels = batch.labels[shown]
    outputs = at_least_float32(model.raw_outputs(torch.cat([codes[rebuilt], drawn]), labels))
    copies, targets = outputs[: len(rebuilt)], inputs[rebuilt].to(outputs.dtype)

    def mean(values: Tensor, rows: Tensor, everyone: int) -> Tensor:
        return (
            gather_rows(codes.new_zeros(len(codes)).index_add(0, rows, values.to(codes.dtype)), total).sum() / everyone
        )

    with seeded(model.seed, "views", number, device=device):
        if critic is None:
            return codes, {"reconstruction": mean(reconstruction_errors(model, copies, targets), rebuilt, count)}
        real, made = feature_maps(model, targets, model.domain.output(outputs))
    if isinstance(model.reconstruction, Perceptual):  # its maps are most of a step's work
        errors = model.reconstruction.compare(copies, targets, [part[: len(rebuilt)] for part in made], real)
    else:
        errors = reconstruction_errors(model, copies, targets)
    on_real, on_made, fooling = critic.losses(real, made, torch.cat([labels[: len(rebuilt)], labels]))
    return codes, {
        "reconstruction": mean(errors, rebuilt, count),
        "fooling": mean(fooling, shown, count + draws),
        "critic": mean(on_real, rebuilt, count) + mean(on_made, shown, count + draws),
    }


def _narrowed(model: "FairSWAE", clouds: list[Tensor], fair: bool) -> list[Tensor]:
    """Clouds scaled by the factor that would otherwise shrink them."""
    if not clouds:
        return clouds
    key = (fair, len(clouds), max(sum(map(len, clouds)) // len(clouds), 2))
    if key not in model.shrink_factors:
        objective = model.objective if fair and model.objective is not None else torch.mean
        model.shrink_factors[key] = shrink_factor(model.prior, objective, *key[1:], model.directions, model.p)
    factor, centre = model.shrink_factors[key]
    model.shrink_factors[key] = factor, (centre := centre.to(clouds[0]))
    return [centre.lerp(cloud, factor) for cloud in clouds]
