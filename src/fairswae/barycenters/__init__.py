"""Fair barycenters: the solvers, which load no Lightning, and the paper's three tasks as Lightning modules."""

from typing import TYPE_CHECKING

from fairswae._lazy import lazy_exports

if TYPE_CHECKING:
    from fairswae.barycenters.free_support import Barycenter, fair_barycenter

__all__ = ["Barycenter", "fair_barycenter"]

__getattr__ = lazy_exports(__name__, {"free_support": ["Barycenter", "fair_barycenter"]})
