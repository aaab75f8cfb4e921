"""Fair barycenters: the solvers, which load no Lightning, and the paper's three tasks as Lightning modules."""

from typing import TYPE_CHECKING

from fairswae._lazy import lazy_exports

if TYPE_CHECKING:
    from fairswae.barycenters.averaging import average
    from fairswae.barycenters.constrained import ConstrainedBarycenter, constrained_barycenter
    from fairswae.barycenters.fixed_support import fixed_support_barycenter, fixed_support_costs
    from fairswae.barycenters.free_support import Barycenter, fair_barycenter
    from fairswae.barycenters.parametric import parametric_barycenter
    from fairswae.barycenters.recolor.harmonizing import Harmonized, harmonize
    from fairswae.barycenters.tasks.color import ColorBarycenter
    from fairswae.barycenters.tasks.gaussian import GaussianBarycenter
    from fairswae.barycenters.tasks.pointcloud import PointCloudBarycenter

__all__ = [
    "Barycenter",
    "ColorBarycenter",
    "ConstrainedBarycenter",
    "GaussianBarycenter",
    "Harmonized",
    "PointCloudBarycenter",
    "average",
    "constrained_barycenter",
    "fair_barycenter",
    "fixed_support_barycenter",
    "fixed_support_costs",
    "harmonize",
    "parametric_barycenter",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "averaging": ["average"],
        "constrained": ["ConstrainedBarycenter", "constrained_barycenter"],
        "fixed_support": ["fixed_support_barycenter", "fixed_support_costs"],
        "free_support": ["Barycenter", "fair_barycenter"],
        "parametric": ["parametric_barycenter"],
        "recolor.harmonizing": ["Harmonized", "harmonize"],
        "tasks.color": ["ColorBarycenter"],
        "tasks.gaussian": ["GaussianBarycenter"],
        "tasks.pointcloud": ["PointCloudBarycenter"],
    },
)
