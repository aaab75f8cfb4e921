"""Fair barycenters: the solvers, which load no Lightning, and the paper's three tasks as Lightning modules."""

from typing import TYPE_CHECKING

from fairswae._support.exports import lazy_exports

if TYPE_CHECKING:
    from fairswae.barycenters.averaging import average as average
    from fairswae.barycenters.constrained import (
        ConstrainedBarycenter as ConstrainedBarycenter,
        constrained_barycenter as constrained_barycenter,
    )
    from fairswae.barycenters.fixed_support import (
        fixed_support_barycenter as fixed_support_barycenter,
        fixed_support_costs as fixed_support_costs,
    )
    from fairswae.barycenters.free_support import Barycenter as Barycenter, fair_barycenter as fair_barycenter
    from fairswae.barycenters.parametric import parametric_barycenter as parametric_barycenter
    from fairswae.barycenters.recolor.harmonizing import Harmonized as Harmonized, harmonize as harmonize
    from fairswae.barycenters.tasks.color import ColorBarycenter as ColorBarycenter
    from fairswae.barycenters.tasks.gaussian import GaussianBarycenter as GaussianBarycenter
    from fairswae.barycenters.tasks.pointcloud import PointCloudBarycenter as PointCloudBarycenter

__all__, __getattr__ = lazy_exports(__name__)
