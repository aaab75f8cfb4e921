"""The barycenter of Gaussians (section 4.1)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fairswae._support.errors import require
from fairswae.barycenters.measures import as_measure, checked_count
from fairswae.barycenters.tasks.base import BarycenterTask, Inputs

PAPER_MEANS = ((0.0, 0.0), (20.0, 0.0), (18.0, 8.0), (18.0, -8.0))


class GaussianBarycenter(BarycenterTask):
    """The barycenter of samples from Gaussians with unit covariance.

    Args:
        means: The centre of each Gaussian. The paper's four by default.
        start: The centre of the first barycenter. By default −5 along the last axis, as in the paper.
        points: The size of each sample, and of the barycenter.
    """

    fixed_by_checkpoint = (*BarycenterTask.fixed_by_checkpoint, "means", "start", "points")

    def __init__(
        self,
        means: Sequence[Sequence[float]] | None = None,
        start: Sequence[float] | None = None,
        points: int = 100,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.means, self.start, self.points = means, start, checked_count(points, "points")

    def inputs(self) -> Inputs:
        means = as_measure(PAPER_MEANS if self.means is None else self.means, None, "means").points
        dim = means.shape[1]
        start = [0.0] * (dim - 1) + [-5.0] if self.start is None else self.start
        require(len(start) == dim, f"start has {len(start)} coordinates, but the means have {dim}")
        centres = [*means, as_measure(start, None, "start").points[:, 0]]
        *marginals, first = (centre + np.random.randn(self.points, dim) for centre in centres)
        return Inputs(marginals, [f"N(({', '.join(f'{value:g}' for value in mean)}), I)" for mean in means], first)
