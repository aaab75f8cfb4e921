"""What tells one model from another, in the cache and in a report."""

import copy
import json

from fairswae.autoencoder.module import FairSWAE
from fairswae.config.specs import Spec
from fairswae.digests import digest
from fairswae.metrics.extractors.base import own_code
from fairswae.seeding import seeded


def model_key(model: FairSWAE, spec: Spec) -> str:
    """Text that changes with the weights, the settings, the prior, and the code of any layers that a user wrote."""
    return json.dumps([model.weights_digest(), spec, prior_digest(model), own_code(model)], sort_keys=True, default=str)


def prior_digest(model: FairSWAE) -> str:
    """A hash of fixed draws from the prior. Latent scores compare only where it is the same."""
    with seeded("prior digest"):
        return digest([copy.deepcopy(model.prior).cpu().float().sample(64)])
