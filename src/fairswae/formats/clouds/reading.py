"""One reader for every format."""

import io
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from tokenize import TokenError
from typing import Any, NamedTuple

import numpy as np
from numpy.lib import format as npy

from fairswae._support.errors import InputError, note, require, warn
from fairswae._support.files import read_bytes, shown
from fairswae.formats.clouds.geometry import MAX_BYTES, MAX_COLUMNS, Geometry, Points, claimed, require_all
from fairswae.formats.clouds.gltf import read_gltf
from fairswae.formats.clouds.meshes import is_surface, read_obj, read_off, read_stl, sample_surface
from fairswae.formats.clouds.pcd import read_pcd
from fairswae.formats.clouds.ply import read_ply
from fairswae.formats.clouds.scans import placeholders, read_las, read_ptx
from fairswae.formats.clouds.tables import read_table

MESH_POINTS = 2048
MAX_COORDINATE = 1e100


def read_npy(content: bytes) -> Geometry:
    """An (n, d) array of real numbers. All its columns are coordinates."""
    file = io.BytesIO(content)
    try:
        with warnings.catch_warnings(action="ignore"):
            read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
            shape, by_column, dtype = read_header(file)
    except (ValueError, TypeError, SyntaxError, TokenError, IndexError, RecursionError) as error:
        raise InputError("it has no complete NPY header: the file is truncated, or is not NPY") from error
    require(dtype.kind in "fiu", f"it holds values of type {dtype}, not real numbers")
    require(0 not in shape, "it holds no points")
    require(len(shape) == 2, f"it holds an array of shape {shape}, not (points, dimensions)")
    count = claimed(shape[0]) * claimed(shape[1], "dimensions", MAX_COLUMNS)
    require_all(min((len(content) - file.tell()) // dtype.itemsize, count), count, "numbers")
    require(npy.MAGIC_PREFIX not in content[file.tell() + count * dtype.itemsize :], "it holds more than one array")
    values = np.frombuffer(content, dtype, count, file.tell()).reshape(shape, order="F" if by_column else "C")
    return Geometry(values.astype(np.float64, order="C"))


PARSERS: dict[str, Callable[..., Geometry]] = {
    ".ply": read_ply,
    ".obj": read_obj,
    ".off": read_off,
    ".stl": read_stl,
    ".pcd": read_pcd,
    ".npy": read_npy,
    ".ptx": read_ptx,
    **dict.fromkeys([".las", ".laz"], read_las),
    **dict.fromkeys([".glb", ".gltf"], read_gltf),
    **dict.fromkeys([".xyz", ".xyzn", ".xyzrgb", ".pts", ".csv", ".tsv", ".txt", ".asc"], read_table),
}
_NAN = "with NaN coordinates"
_SIGNATURES: dict[bytes, Callable[..., Geometry]] = {
    b"LASF": read_las,
    b"glTF": read_gltf,
    b"ply\n": read_ply,
    b"ply\r": read_ply,
    b"\x93NUMPY": read_npy,
    b"# .PCD": read_pcd,
}


class Cloud(NamedTuple):
    """What a file holds."""

    #: (n, d) float64.
    points: Points
    #: How many more points it held that were NaN, or placeholders for a failed measurement.
    dropped: int
    #: Whether the points were drawn from a mesh.
    sampled: bool


def read_cloud(
    path: str | Path,
    points: int | None = None,
    seed: int = 0,
    *,
    columns: str | Sequence[str | int] | None = None,
    keep_placeholders: bool = False,
) -> Cloud:
    """Read PLY, OBJ, OFF, STL, glTF, PCD, LAS, LAZ, PTS, PTX, XYZ, CSV or NPY.

    A cloud comes back whole. A mesh gives `points` points (2048 by default), spread over it by area.

    Args:
        path: The file.
        points: How many to draw from a mesh.
        seed: Of that draw.
        columns: A table's columns of coordinates, by name or counted from 1, such as "3,2,4".
        keep_placeholders: Keep repeated points at 0 0 0 and heights such as -9999, which by default are dropped.
    """
    return read_reporting(path, points, seed, columns, keep_placeholders, report_nan=False)


def read_reporting(
    path: str | Path,
    count: int | None = None,
    seed: int = 0,
    columns: str | Sequence[str | int] | None = None,
    keep_placeholders: bool = False,
    report_nan: bool = True,
) -> Cloud:
    """`read_cloud` for a command, whose user cannot look at `dropped`: NaN points get a warning too."""
    content, suffix = read_bytes(path, MAX_BYTES), Path(path).suffix.lower()
    signed = (parser for signature, parser in _SIGNATURES.items() if content.startswith(signature))
    parser = next(signed, PARSERS.get(suffix))
    if parser is None:
        advice = f"its name must end in one of {', '.join(PARSERS)}. Convert any other format to PLY"
        raise InputError(f"cannot read {path}: {advice}")
    wanted = [str(name).strip() for name in (columns.split(",") if isinstance(columns, str) else columns or ())]
    options: dict[object, dict[str, Any]] = {read_table: {"wanted": wanted}, read_gltf: {"folder": Path(path).parent}}
    try:
        require(content, "the file is empty")
        with np.errstate(invalid="ignore", over="ignore"):  # casts of damaged numbers, which are checked next
            vertices, faces, guess = parser(content, **options.get(parser, {}))
        missing = _missing(vertices)
        meshed = faces is not None and is_surface(vertices, faces)
        count = MESH_POINTS if count is None else count
        sampled = sample_surface(vertices, faces, claimed(count), seed) if faces is not None and meshed else None
    except InputError as error:
        raise InputError(f"cannot read {path}: {error}") from error
    if guess and suffix != ".pts":  # PTS fixes its columns
        note(f"{path}: {guess}")
    if missing.any() and parser is read_ptx:
        warn(f"{shown(path)}: dropped {missing.sum():,} points that are missed returns")
    elif missing.any() and report_nan:
        warn(f"{shown(path)}: dropped {missing.sum():,} points {'marked as withheld' if parser is read_las else _NAN}")
    exact = keep_placeholders or meshed or parser is read_npy
    for kind, rows in ({} if exact else placeholders(vertices, suffix == ".pts")).items():
        if not (missing | rows).all():
            warn(f"{shown(path)}: dropped {rows.sum():,} points {kind}. --keep-placeholders keeps them")
            missing |= rows
    return Cloud(vertices[~missing] if sampled is None else sampled, int(missing.sum()), sampled is not None)


def _missing(vertices: Points) -> np.ndarray:
    """Which vertices are NaN. All others must be usable."""
    require(len(vertices), "it holds no points")
    infinite = np.isinf(vertices).any(1)
    require(not infinite.any(), f"point {infinite.argmax() + 1:,} has an infinite coordinate")
    missing = np.asarray(np.isnan(vertices).any(1))
    require(not missing.all(), "it holds no points but NaN")
    require(not (np.abs(vertices) > MAX_COORDINATE).any(), f"a coordinate is past the limit of {MAX_COORDINATE:g}")
    return missing
