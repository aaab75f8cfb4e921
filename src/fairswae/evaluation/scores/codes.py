"""A checkpoint's reconstruction and latent scores. They take long, so those already known are reused."""

import json
import math
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor

from fairswae._support.cache import Entry
from fairswae._support.errors import InputError
from fairswae._support.files import read_text
from fairswae._support.progress import progress
from fairswae._support.seeding import seeded
from fairswae.autoencoder.module import FairSWAE
from fairswae.autoencoder.probing import with_strong_probe
from fairswae.autoencoder.record import SplitRecord
from fairswae.data.images.base import ImageData
from fairswae.metrics.fairness import f_and_w
from fairswae.reports.scores import OF_CODES, PROBES, UNSWIRLED
from fairswae.sliced.maps import MapChain

MAX_BYTES = 2**24
NUMBERS = [key for key in OF_CODES if key not in UNSWIRLED]
_DISTANCES = ("f_latent", "w_latent")
PER_CLASS = ("latent_distances", "class_rl", "latent_counts")


class Latent(NamedTuple):
    """Scores as in a run's metrics.json, and each image's code, class and reconstruction loss."""

    scores: dict[str, Any]
    codes: Tensor
    labels: Tensor
    losses: Tensor


def latent_results(
    model: FairSWAE, model_key: str, data: ImageData, split: str, prior_samples: int, seed: int, folder: Path | None
) -> Latent:
    """From the cache, or else from a pass over the split with the exact distances that `folder` may already hold."""
    inputs = (model_key, data.digest(split), len(data.splits["train"]), prior_samples, seed)
    entry = Entry("codes", *OF_CODES, *PROBES, "latent_reference", *inputs)
    if cached := entry.read():
        return Latent(json.loads(str(cached["scores"])), *(torch.from_numpy(cached[n]) for n in Latent._fields[1:]))
    record = _record(model, data, split)
    facts = record.facts(prior_samples, seed)
    proof = facts | {"weights_digest": model.weights_digest(), "data_digest": data.digest(split)}
    del proof["left_out_errors"]  # rounding may differ between devices
    if not record.left_out:  # earlier releases do not have the key
        del proof["left_out_classes"]
    symmetries = model.maps.symmetries
    stored = _stored(folder / "metrics.json", proof, record, symmetries) if folder else None
    scores = stored | facts if stored else record.exact_scores(model.prior, symmetries, prior_samples, seed)
    if scores.get("mlp_accuracy") is None:  # earlier releases had only the nearest neighbours
        scores = with_strong_probe(scores, model, record, data, split, seed)
    latent = Latent(scores, record.codes, record.labels, record.errors["rl"].contiguous())
    entry.write(latent._asdict() | {"scores": json.dumps(scores)})
    return latent


def _record(model: FairSWAE, data: ImageData, split: str) -> SplitRecord:
    record = model.new_record()
    with seeded("tally", device=model.device):
        for batch in progress(data.loader(split), "Reconstruction", leave=False):
            model.record_batch(record, batch)
    record.merge()
    return record


def _stored(path: Path, proof: dict[str, Any], record: SplitRecord, symmetries: MapChain) -> dict[str, Any] | None:
    """The file's scores, if they are of these weights, data and settings, and agree with each other."""
    single = list(NUMBERS)
    lists = list(PER_CLASS)
    for key, twin in UNSWIRLED.items() if symmetries else ():
        (lists if twin in PER_CLASS else single).append(key)
    try:
        stored = json.loads(read_text(path, MAX_BYTES))
        if "mlp_accuracy" in stored and stored["mlp_accuracy"] is not None:
            single += PROBES
        numbers = [*(stored[name] for name in single), *(value for name in lists for value in stored[name])]
        numbers += [stored["latent_reference"][f"{key}{end}"] for key in _DISTANCES for end in ("", "_limit")]
        checks = zip(
            (stored["f_latent"], stored["w_latent"], stored["rl"]),
            (*f_and_w(stored["latent_distances"]), float(record.errors["rl"].mean())),
            strict=True,
        )
        sound = (
            all(stored[name] == value for name, value in proof.items())
            and set(stored["latent_within_noise"]) <= set(_DISTANCES)
            and all(map(math.isfinite, numbers))
            and all(len(stored[name]) == len(record.members) for name in lists)
            and all(math.isclose(found, expected, rel_tol=1e-4) for found, expected in checks)
        )
    except (InputError, ValueError, KeyError, TypeError, OverflowError, RecursionError):
        return None
    return (
        {name: stored[name] for name in (*single, *lists, "latent_reference", "latent_within_noise")} if sound else None
    )
