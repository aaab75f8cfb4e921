"""An autoencoder's validation estimates and final scores, as Lightning's loops ask for them."""

import math
from typing import TYPE_CHECKING, Any

import torch

from fairswae.autoencoder.hiding import Gauge
from fairswae.autoencoder.losses import reconstruction_errors, sliced_losses
from fairswae.autoencoder.reconstruction import BCEPlusL1
from fairswae.autoencoder.tally import Tally, exact_scores
from fairswae.data.grouped import GroupedData
from fairswae.data.loader import Batch
from fairswae.distributed import own_rows
from fairswae.errors import warn
from fairswae.metrics.fairness import f_and_w
from fairswae.precision import at_least_float32, no_autocast
from fairswae.seeding import seeded
from fairswae.sliced import SpreadDirections

if TYPE_CHECKING:
    from fairswae.autoencoder.module import FairSWAE

VALIDATION_DIRECTIONS = 256
MAX_CLASS_CURVES = 100
#: Added to `val/score` of a collapsed model, so that any other beats it, and early stopping still sees progress.
COLLAPSE_PENALTY = 1000.0


def new_tally(model: "FairSWAE") -> Tally:
    """An empty tally that suits the model's data and loss."""
    by_rl, pixels = isinstance(model.reconstruction, BCEPlusL1 | None), model.columns is None
    may_collapse = model.target is None or not model.target_names
    return Tally(model.class_names, model.conditional, by_rl, pixels, may_collapse, model.turns)


def tally_batch(model: "FairSWAE", tally: Tally, batch: Batch, with_loss: bool) -> None:
    """Add a batch to a tally, in full precision whatever the training used.

    The training loss may need a feature network. So only validation asks for it, and of `decoded_rows` rows.
    """
    if len(batch.labels) == 0:
        tally.skip()
        return
    inputs, labels, own = (
        model.prepare(batch.inputs.to(model.device)),
        batch.labels.to(model.device),
        own_rows(batch.total),
    )
    with torch.no_grad(), no_autocast(model.device):
        if model.code_noise:
            with seeded("scored noise", tally.batches, device=model.device):
                codes = model.noisy(model.encoder(inputs), batch.total, own)
            outputs = model.raw_outputs(codes, labels)
        else:
            codes, outputs = model(inputs, labels)
        errors = at_least_float32(codes).new_zeros(len(labels))
        if with_loss:  # weighed so that the mean over all rows is that of the chosen ones
            count = min(model.decoded_rows or batch.total, batch.total)
            chosen = (torch.arange(own.start, own.stop) * count % batch.total < count).nonzero()[:, 0].to(model.device)
            errors[chosen] = reconstruction_errors(model, outputs[chosen], inputs[chosen]) * (batch.total / count)
            if model.target is not None and model.target_names and batch.targets is not None:
                errors += model.target.weight * model.target(codes, batch.targets.to(codes))
        codes = at_least_float32(model.finished(codes))
        tally.add(at_least_float32(model.domain.wanted(inputs)), labels, codes, outputs, errors)


def log_validation(model: "FairSWAE") -> None:
    """Log the loss without a critic's part, and sliced estimates of F and W."""
    tally = model.tally
    tally.merge()
    classes = [codes.to(model.device) for codes in tally.class_codes()]
    with seeded("validation", device=model.device):
        directions = SpreadDirections(VALIDATION_DIRECTIONS)(model.prior.dim, device=model.device)
        costs = model.prior.costs([torch.cat(classes), *classes], directions, model.p)
    loss = float(model.total({"reconstruction": tally.errors.mean().to(costs), **sliced_losses(model, costs)}))
    distances = costs[1:].mean(1).tolist()
    f, w = f_and_w(distances)
    scores = {"rl": float(tally.bce.mean())} if tally.pixels else {"unexplained": tally.unexplained}
    scores |= {"f_sliced": f, "w_sliced": w}
    # Until the leak has been measured, and found below its limit, no checkpoint is a good one.
    leaks = model.hiding is not None and not 0 < float(model.hiding.leak) <= (model.max_leak or 1)
    model.status |= scores
    scores |= {
        "loss": loss,
        "score": loss + COLLAPSE_PENALTY * (tally.collapsed or leaks),
        "collapsed": float(tally.collapsed),
    }
    scores = {f"val/{name}": value for name, value in scores.items()}
    fitting = model.trainer.state.fn == "fit"  # `validate` returns only what goes to the loggers
    model.log_dict(scores, logger=False if fitting else None, batch_size=1, sync_dist=True, reduce_fx="max")
    if fitting and not model.trainer.sanity_checking:
        curves = list(zip(tally.members, distances, strict=True))[:MAX_CLASS_CURVES]
        scores |= {f"val_sliced_distance/{name}": distance for name, distance in curves}
        scores["val/score"] = math.nan if tally.collapsed or leaks else loss  # the penalty would flatten its curve
        model.log_scalars({name: value for name, value in scores.items() if math.isfinite(value)})


def publish_test(model: "FairSWAE") -> None:
    """Work out the exact scores on rank 0, write them, and have `trainer.test` return them."""
    tally = model.tally
    tally.merge()
    if not model.trainer.is_global_zero:
        return
    scores: dict[str, Any] = exact_scores(tally, model.prior, model.score_samples)
    data = getattr(model.trainer, "datamodule", None)
    if isinstance(data, GroupedData):
        split = data.scored_split
        scores |= {"data": type(data).__name__, "split": split, "data_digest": data.digest(split)}
        if model.hiding is not None or not tally.pixels:
            leak = Gauge(model, data, split).leak().auc
            scores |= {"leak": None if math.isnan(leak) else leak, "max_leak": model.max_leak}
            scores |= {"kappa2": float(model.fair_weight), "code_noise": float(model.noise_level)}
    model.publish(scores | model.provenance())
    numbers = {name: value for name, value in scores.items() if isinstance(value, float)}
    model.log_dict(numbers, batch_size=1, rank_zero_only=True)
    if tally.collapsed and not tally.pixels:
        warn("the codes tell nothing about the rows, so hiding the group is no feat. Train longer, or raise max_leak")
    elif tally.collapsed:
        warn(
            f"reconstruction (rl {scores['rl']:.4f}) is no better than the mean image "
            f"({tally.baseline:.4f}). A model that ignores its input can look perfectly fair, so F and "
            "W mean nothing here. Train longer, lower kappa2 or raise kappa2_warmup"
        )
