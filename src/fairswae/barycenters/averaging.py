"""The fair barycenter of point clouds and meshes, from files to a file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fairswae._support.errors import require
from fairswae._support.files import check_outputs
from fairswae._support.progress import progress
from fairswae.barycenters import free_support
from fairswae.barycenters.descent import Reduction
from fairswae.formats.clouds.geometry import Points, claimed
from fairswae.formats.clouds.reading import MESH_POINTS, Cloud, read_cloud, read_reporting
from fairswae.formats.clouds.writing import check_format, write_cloud
from fairswae.formats.images.writing import check_photo_format
from fairswae.reports.clouds import check_up_axis, cloud_picture
from fairswae.reports.figures import render, save_picture


def average(
    files: Sequence[str | Path],
    output: str | Path,
    objective: Reduction | None = None,
    *,
    points: int | None = None,
    preview: str | Path | None = None,
    seed: int = 0,
    up: str | None = None,
    columns: str | Sequence[str | int] | None = None,
    keep_placeholders: bool = False,
) -> free_support.Barycenter:
    """Write the barycenter and, if it is named, a picture of it. The arguments are those of `fairswae average`."""
    require(len(files) > 1, "an average needs at least two clouds")
    claimed(points or 0)
    check_up_axis(up)
    check_format(output)
    if preview:
        check_photo_format(preview)
    check_outputs([output, preview] if preview else [output], files)
    clouds = _read(files, points, seed, columns=columns, keep_placeholders=keep_placeholders)
    check_format(output, clouds[0].shape[1])
    result = free_support.fair_barycenter(clouds, objective, points=points, seed=seed, progress=True)
    write_cloud(output, result.points)
    if preview:
        save_picture(render(cloud_picture(clouds, result.points, [Path(name).name for name in files], up)), preview)
    return result


def _read(names: Sequence[str | Path], points: int | None, seed: int, **options: Any) -> list[Points]:
    """The clouds. A mesh gets as many points as the result, and 2048 at least."""
    clouds: list[Cloud] = []
    for name in progress(names, "Reading", unit="file", leave=False):
        clouds.append(cloud := read_reporting(name, max(points or 0, MESH_POINTS), seed, **options))
        own, first = cloud.points.shape[1], clouds[0].points.shape[1]
        require(own == first, f"the dimensions differ: {names[0]} is {first}-D and {name} is {own}-D")
    size = points or max(len(cloud.points) for cloud in clouds)
    return [
        (read_cloud(name, size, seed, **options) if cloud.sampled and len(cloud.points) < size else cloud).points
        for name, cloud in zip(names, clouds, strict=True)
    ]
