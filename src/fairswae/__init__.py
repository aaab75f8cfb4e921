"""Class-fair sliced Wasserstein autoencoders and fair barycenters."""

from typing import TYPE_CHECKING

from fairswae._lazy import lazy_exports

if TYPE_CHECKING:
    from fairswae.autoencoder.loading import load
    from fairswae.autoencoder.module import FairSWAE
    from fairswae.barycenters import fair_barycenter
    from fairswae.errors import InputError
    from fairswae.sliced.costs import sliced_costs, sliced_wasserstein

__version__ = "0.1.0"
__all__ = ["FairSWAE", "InputError", "fair_barycenter", "load", "sliced_costs", "sliced_wasserstein"]

__getattr__ = lazy_exports(
    __name__,
    {
        "autoencoder.loading": ["load"],
        "autoencoder.module": ["FairSWAE"],
        "barycenters": ["fair_barycenter"],
        "errors": ["InputError"],
        "sliced.costs": ["sliced_costs", "sliced_wasserstein"],
    },
)
