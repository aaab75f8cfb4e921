"""Results kept on disk under a hash of all that they depend on."""

import copy
import hashlib
import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from fairswae import __version__
from fairswae.autoencoder.module import FairSWAE
from fairswae.digests import digest
from fairswae.errors import InputError
from fairswae.files import atomic_path, cache_folder
from fairswae.metrics.features import own_code
from fairswae.seeding import seeded
from fairswae.training.specs import Spec

Arrays = dict[str, Any]


class Entry:
    """One result's place in the cache. A damaged one counts as missing."""

    def __init__(self, kind: str, *key: object) -> None:
        name = hashlib.sha256(ascii((__version__, *key)).encode()).hexdigest()[:32]
        self.path: Path = cache_folder() / kind / f"{name}.npz"

    def read(self) -> Arrays | None:
        try:
            with self.path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                return dict(arrays)
        except Exception:  # damaged files raise nearly anything
            return None

    def write(self, arrays: Arrays) -> None:
        try:
            with atomic_path(self.path) as draft:
                np.savez(draft, **arrays)
        except InputError:
            warnings.warn(f"cannot write to the cache {cache_folder()}. Set FAIRSWAE_CACHE to move it", stacklevel=1)


def model_key(model: FairSWAE, spec: Spec) -> str:
    """Text that changes with the weights, the settings, the prior, and the code of any layers that a user wrote."""
    return json.dumps([model.weights_digest(), spec, prior_digest(model), own_code(model)], sort_keys=True, default=str)


def prior_digest(model: FairSWAE) -> str:
    """A hash of fixed draws from the prior. Latent scores compare only where it is the same."""
    with seeded("prior digest"):
        return digest([copy.deepcopy(model.prior).cpu().float().sample(64)])
