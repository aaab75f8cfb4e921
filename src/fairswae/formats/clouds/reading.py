"""One reader for every format."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fairswae.errors import InputError, require
from fairswae.files import read_bytes
from fairswae.formats.clouds.geometry import MAX_BYTES, Geometry, Points, claimed
from fairswae.formats.clouds.meshes import read_obj, read_off, read_stl
from fairswae.formats.clouds.npy import read_npy
from fairswae.formats.clouds.pcd import read_pcd
from fairswae.formats.clouds.ply import read_ply
from fairswae.formats.clouds.surfaces import is_surface, sample_surface
from fairswae.formats.clouds.tables import read_table

MESH_POINTS = 2048
MAX_COORDINATE = 1e100
PARSERS: dict[str, Callable[[bytes], Geometry]] = {
    ".ply": read_ply,
    ".obj": read_obj,
    ".off": read_off,
    ".stl": read_stl,
    ".pcd": read_pcd,
    ".npy": read_npy,
    **dict.fromkeys([".xyz", ".pts", ".csv", ".tsv", ".txt"], read_table),
}
_SIGNATURES = {b"ply\n": read_ply, b"ply\r": read_ply, b"\x93NUMPY": read_npy, b"# .PCD": read_pcd}


class Cloud(NamedTuple):
    """What a file holds."""

    #: (n, d) float64.
    points: Points
    #: How many more points it held that were NaN.
    dropped: int
    #: Whether the points were drawn from a mesh.
    sampled: bool


def read_cloud(path: str | Path, points: int | None = None, seed: int = 0) -> Cloud:
    """Read PLY, OBJ, OFF, STL, PCD, XYZ, PTS, CSV or NPY.

    A cloud comes back whole. A mesh gives `points` points (2048 by default), spread over it by area.
    """
    content = read_bytes(path, MAX_BYTES)
    signed = (parser for signature, parser in _SIGNATURES.items() if content.startswith(signature))
    parser = next(signed, PARSERS.get(Path(path).suffix.lower()))
    if parser is None:
        raise InputError(f"cannot read {path}: its name must end in one of {', '.join(PARSERS)}")
    try:
        require(content, "the file is empty")
        with np.errstate(invalid="ignore", over="ignore"):  # casts of damaged numbers, which are checked next
            geometry = parser(content)
        return _as_cloud(geometry, MESH_POINTS if points is None else points, seed)
    except InputError as error:
        raise InputError(f"cannot read {path}: {error}") from error


def _as_cloud(geometry: Geometry, count: int, seed: int) -> Cloud:
    vertices, faces = geometry
    require(len(vertices), "it holds no points")
    infinite = np.isinf(vertices).any(1)
    require(not infinite.any(), f"point {infinite.argmax() + 1:,} has an infinite coordinate")
    missing = np.isnan(vertices).any(1)
    require(not missing.all(), "it holds no points but NaN")
    require(not (np.abs(vertices) > MAX_COORDINATE).any(), f"a coordinate is past the limit of {MAX_COORDINATE:g}")
    sampled = None
    if faces is not None and is_surface(vertices, faces):
        sampled = sample_surface(vertices, faces, claimed(count), seed)
    return Cloud(vertices[~missing] if sampled is None else sampled, int(missing.sum()), sampled is not None)
