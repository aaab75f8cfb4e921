"""A cloud at every level of detail, and the frame in which two clouds look most alike."""

import numpy as np

from fairswae.barycenters.measures import Array, Measure
from fairswae.barycenters.transport.plans import Indices

# Added to every variance, as a share of their mean, so that flat clouds can be aligned too.
RIDGE = 1e-4
MAX_ALIGNED_DIM = 1024


class Pyramid:
    """A k-d tree. Level l has 2ˡ clusters of equally many points, and the last level has the points themselves."""

    def __init__(self, points: Array, masses: Array) -> None:
        self.size, self.depth = len(points), (len(points) - 1).bit_length()
        #: The rows of the cloud in the order of the last level. Every cluster is a run of them.
        self.order = np.arange(self.size)
        for level in range(self.depth):
            starts = self.starts(level)
            counts = np.diff(starts, append=self.size)
            cluster = np.repeat(np.arange(len(starts)), counts)
            offsets = points - (np.add.reduceat(points, starts) / counts[:, None])[cluster]
            spreads = np.add.reduceat(np.square(offsets), starts)
            along = offsets[np.arange(self.size), spreads.argmax(1)[cluster]]
            reach = np.maximum.reduceat(np.abs(along), starts)
            order = np.argsort(3 * cluster + along / np.where(reach > 0, reach, 1)[cluster])
            points, self.order = points[order], self.order[order]
        self.points, self.masses = points, masses[self.order]

    def starts(self, level: int) -> Indices:
        """Where in `order` each cluster of a level begins."""
        count = min(2**level, self.size)
        return np.arange(count) * self.size // count

    def clusters(self, level: int) -> Measure:
        """The means of the clusters of a level, with their shares of the mass."""
        starts = self.starts(level)
        masses = np.add.reduceat(self.masses, starts)
        if level >= self.depth:
            return Measure(self.points, masses / masses.sum())
        sums = np.add.reduceat(self.points * self.masses[:, None], starts)
        return Measure(sums / masses[:, None], masses / masses.sum())


def aligned(x: Measure, y: Measure) -> tuple[Array, Array]:
    """Both clouds, centred and stretched in opposite ways until they have one covariance, with its longest axis first.

    Every product xᵢ · yⱼ of centred points is kept, so all plans change their cost by the same amount. But the best
    plan now makes short moves, and none at all where one cloud is a stretched copy of the other.
    """
    p, q = x.centred().points, y.centred().points
    dim = p.shape[1]
    if dim > MAX_ALIGNED_DIM:
        return p, q
    spreads = [(points.T * masses) @ points for points, masses in [(p, x.masses), (q, y.masses)]]
    if min(np.trace(spread) for spread in spreads) < 1e-250:
        return p, q
    first, second = (np.linalg.cholesky(spread + RIDGE * np.trace(spread) / dim * np.eye(dim)) for spread in spreads)
    left, sizes, right = np.linalg.svd(first.T @ second)
    return p @ (second @ right.T / np.sqrt(sizes)), q @ (first @ left / np.sqrt(sizes))
