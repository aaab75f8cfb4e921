"""Probing a model's latent codes for the class, with a network that learns from the training split."""

from typing import Any

import torch
from torch import Tensor

from fairswae._support.precision import full_precision
from fairswae._support.progress import progress
from fairswae.autoencoder.codes.places import one_place
from fairswae.autoencoder.model import Autoencoder, evaluating
from fairswae.autoencoder.record import SplitRecord
from fairswae.data.balancing import at_most
from fairswae.data.grouped import GroupedData
from fairswae.metrics.probe import probe_accuracy
from fairswae.sliced.maps import MapChain

#: The most training rows that are encoded for the probe, and the fewest that it is tried with.
MAX_ROWS = 60_000
MIN_ROWS = 100


def with_strong_probe(
    scores: dict[str, Any], model: Autoencoder, record: SplitRecord, data: GroupedData, split: str, seed: int = 0
) -> dict[str, Any]:
    """Try a neural probe too, where the data has training rows apart from the scored ones.

    Args:
        scores: The record's exact scores, whose `class_accuracy` is that of the nearest neighbours.
        model: Encodes the training rows.
        record: Holds the scored split's codes.
        data: Gives the training rows.
        split: The name of the scored split.
        seed: Of the probe's random draws.

    Returns:
        The scores with `knn_accuracy`, with `mlp_accuracy` or None for it, and the higher as `class_accuracy`.
    """
    knn = scores["class_accuracy"]
    mlp = None
    if split != "train" and record.has_pair and len(data.splits["train"]):
        mlp = _mlp_accuracy(model, record, data, seed)
    best = knn if mlp is None else max(knn, mlp)
    return scores | {"class_accuracy": best, "knn_accuracy": knn, "mlp_accuracy": mlp}


def _mlp_accuracy(model: Autoencoder, record: SplitRecord, data: GroupedData, seed: int) -> float | None:
    train = data.splits["train"]
    # The probe numbers the scored classes from zero, and does without the others.
    scored = [record.names.index(name) for name in record.members]
    numbers = torch.full((len(record.names),), -1)
    numbers[scored] = torch.arange(len(scored))
    per_class = max(MAX_ROWS // len(scored), 1)
    rows = at_most(train.labels, [per_class] * len(record.names), "probe")
    rows = rows[numbers[train.labels[rows]] >= 0]
    if len(rows) < MIN_ROWS:
        return None

    maps = MapChain(invertible for invertible in model.maps if not invertible.preserves_prior)
    with torch.no_grad(), evaluating(model), full_precision(model.device):
        batches = progress(rows.split(max(data.batch_size, 250)), "Encoding for the probe", leave=False)
        outputs = torch.cat([model.encoder_outputs(train.take(batch, batch)) for batch in batches])

        @torch.no_grad()
        def draw_codes(indices: Tensor) -> Tensor:
            # The noise comes from the CPU's generator, so that all devices measure alike.
            posterior = model.add_noise(one_place(outputs[indices.to(model.device)]))
            return maps(posterior.sample(generator=torch.default_generator)).float().cpu()

        classes = [model.maps.symmetries.inverse(record.codes[members]) for members in record.members.values()]
        return probe_accuracy(draw_codes, numbers[train.labels[rows]], classes, seed)
