"""Class-fair sliced Wasserstein autoencoders and fair barycenters."""

from typing import TYPE_CHECKING

from fairswae._lazy import lazy_exports

if TYPE_CHECKING:
    from fairswae.autoencoder.estimator import FairEncoder
    from fairswae.autoencoder.loading import load
    from fairswae.autoencoder.module import FairSWAE
    from fairswae.barycenters import fair_barycenter
    from fairswae.errors import InputError
    from fairswae.evaluation.leak_audit import audit_codes
    from fairswae.sliced.costs import sliced_costs, sliced_wasserstein
    from fairswae.sliced.fair_loss import FairLoss

__version__ = "0.2.0"
__all__ = [
    "FairEncoder",
    "FairLoss",
    "FairSWAE",
    "InputError",
    "audit_codes",
    "fair_barycenter",
    "load",
    "sliced_costs",
    "sliced_wasserstein",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "autoencoder.estimator": ["FairEncoder"],
        "autoencoder.loading": ["load"],
        "autoencoder.module": ["FairSWAE"],
        "barycenters": ["fair_barycenter"],
        "errors": ["InputError"],
        "evaluation.leak_audit": ["audit_codes"],
        "sliced.costs": ["sliced_costs", "sliced_wasserstein"],
        "sliced.fair_loss": ["FairLoss"],
    },
)
