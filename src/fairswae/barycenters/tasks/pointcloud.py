"""Averaging point clouds (section 4.2)."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch

from fairswae._support.errors import require
from fairswae.barycenters.measures import Array, Units, as_marginals, as_start, checked_count
from fairswae.barycenters.tasks.base import BarycenterTask, Inputs, file_names
from fairswae.data.clouds import write_cloud
from fairswae.formats.clouds.reading import read_reporting

SHAPE_POINTS = 1024


class PointCloudBarycenter(BarycenterTask):
    """The barycenter of point clouds or meshes.

    Args:
        marginals: Two or more files, in any format that `fairswae average` reads. By default three generated
            shapes, two of them alike.
        start: A file with the first barycenter. By default the paper's points on the unit sphere.
        points: The size of the barycenter, and of the samples of meshes. By default that of the largest marginal.
    """

    fixed_by_checkpoint = (*BarycenterTask.fixed_by_checkpoint, "points")

    def __init__(
        self, marginals: Sequence[str] | None = None, start: str | None = None, points: int | None = None, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        require(not isinstance(marginals, str), "marginals must be a list of two or more files")
        self.marginals, self.start = marginals, start
        self.points = None if points is None else checked_count(points, "points")

    def inputs(self) -> Inputs:
        if self.marginals is None:
            shapes = _generated_shapes(self.points or SHAPE_POINTS)
            clouds, names = list(shapes.values()), list(shapes)
        else:
            clouds, names = [self._read(path) for path in self.marginals], file_names(self.marginals)
        measures = as_marginals(clouds, names=names)
        if self.start is not None:
            return Inputs(clouds, names, as_start(measures, self.points, self._read(self.start)).points)
        shape = self.points or max(map(len, clouds)), clouds[0].shape[1]
        normal = torch.randn(shape, generator=torch.Generator().manual_seed(1), dtype=torch.float32)
        sphere = (normal / normal.norm(dim=1, keepdim=True)).double().numpy()
        return Inputs(clouds, names, Units.of(measures).back(sphere) if self.normalize else sphere)

    def write(self, points: Array, folder: Path) -> None:
        super().write(points, folder)
        if points.shape[1] == 3:
            write_cloud(folder / "barycenter.ply", points)

    def _read(self, path: str) -> Array:
        return read_reporting(Path(path).expanduser(), self.points).points


def _generated_shapes(count: int) -> dict[str, Array]:
    import trimesh  # it takes a second, which users' own clouds need not pay

    meshes = {
        "thin ring": trimesh.creation.torus(0.45, 0.05),
        "thick ring": trimesh.creation.torus(0.4, 0.12),
        "cone": trimesh.creation.cone(0.3, 0.9).apply_translation([0, 0, -0.3]),
    }
    return {
        name: trimesh.sample.sample_surface(mesh, count, seed=seed)[0]
        for seed, (name, mesh) in enumerate(meshes.items())
    }
