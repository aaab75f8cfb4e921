"""Class-fair sliced Wasserstein autoencoders and fair barycenters."""

import sys
from typing import TYPE_CHECKING

from fairswae._support.exports import lazy_exports
from fairswae._support.moved import MovedModules
from fairswae._support.plugins import DEFAULT_DOMAINS

if TYPE_CHECKING:
    from fairswae._support.errors import InputError as InputError
    from fairswae.autoencoder.inference.loading import load as load
    from fairswae.autoencoder.module import FairSWAE as FairSWAE
    from fairswae.barycenters import fair_barycenter as fair_barycenter
    from fairswae.sliced.costs import sliced_costs as sliced_costs, sliced_wasserstein as sliced_wasserstein
    from fairswae.sliced.fair_loss import FairLoss as FairLoss
    from fairswae.tabular.audit.auditor import audit_codes as audit_codes
    from fairswae.tabular.estimator import FairEncoder as FairEncoder

__version__ = "0.3.0"
__all__, __getattr__ = lazy_exports(__name__)
sys.meta_path.insert(0, MovedModules())
DEFAULT_DOMAINS[1] = "fairswae.tabular.domain:table_domain"
