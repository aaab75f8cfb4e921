"""Fair barycenters: the solvers, which load no Lightning, and the paper's three tasks as Lightning modules.

### Solvers

Refinement finds its plans from coarse to fine, on a shortlist of likely pairs. In more than four dimensions that
search is much slower. The plans are proved optimal while no cloud has more than 20,000 points and no two have more
than 25 million pairs. Beyond that, a result's `exact` is False. Give survey coordinates in float64.

Sliced descent takes 100 to 300 gradient steps, on the device that holds the marginals. Above 65,000 points it solves
random parts of the barycenter one at a time.

### The paper's tasks

- `GaussianBarycenter` has the paper's four Gaussians, unless it is given `means`.
- `PointCloudBarycenter` has two rings and a cone, unless it is given `marginals`. In 3-D it writes barycenter.ply.
- `ColorBarycenter` has four sample photos, and writes harmonized.png. It gives each pixel the new colour of its
  k-means centre, so smooth skies show bands, which `harmonize` avoids.

Each writes barycenter.npy, barycenter.png and metrics.json, and logs F, W and a picture at every validation. It ends
with refinement, which shows in the result but not in the checkpoint or the curves. Turn `refine` off to compare s-,
us- and es-MFSWB. A run is not resumed if its input files have changed.

On several devices, each process takes a share of the directions. The configs train in float64 on the CPU, where one
and two processes end at the same points. In float32, rounding swaps near-tied points, and the runs drift apart.

### Harmonizing

- The colour map resists pulling near colours apart. So a hazy photo gains only some contrast, and a grey one is toned
  by its brightness. A lighter grey never comes out darker than a darker one.
- The output is sRGB without metadata. PNG and TIFF keep 16 bits. JPEG and BMP are refused for a transparent source.
- Distances are on the scale of 0 to 255, between palettes of up to 1024 colours, before any lossy compression. Pixels
  count by their opacity.
- A LUT is a 33-point .cube file for sRGB input. Pillow's `Color3DLUT` and ffmpeg's `lut3d` give the same picture
  from it, to within two levels.
"""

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
