"""Writing a cloud in the format that its name asks for, without losing digits."""

from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import ArrayLike

from fairswae._support.errors import require
from fairswae._support.files import atomic_path
from fairswae.formats.clouds.geometry import Points


def write_cloud(path: str | Path, points: ArrayLike) -> None:
    """Write (n, d) points atomically. Formats that are always 3-D get z = 0 for a flat cloud."""
    cloud = np.asarray(points, dtype=np.float64)
    require(cloud.ndim == 2 and cloud.size, f"a cloud must have shape (n, d), got {cloud.shape}")
    require(np.isfinite(cloud).all(), f"cannot write {path}: the points hold NaN or infinity")
    check_format(path, cloud.shape[1])
    with atomic_path(path) as draft, draft.open("wb") as file:
        WRITERS[Path(path).suffix.lower()](file, cloud)


def check_format(path: str | Path, dimensions: int = 3) -> None:
    """Refuse a name whose format cannot hold such a cloud."""
    suffix = Path(path).suffix.lower()
    reason = "STL holds triangles, not points, so " if suffix == ".stl" else ""
    require(suffix in WRITERS, f"cannot write {path}: {reason}its name must end in one of {', '.join(WRITERS)}")
    fits = dimensions in (2, 3) or suffix == ".npy" or (dimensions > 3 and suffix in (".csv", ".tsv"))
    require(fits, f"cannot write {path}: {suffix} does not hold {dimensions}-D points. Use .npy")


def _in_space(points: Points) -> Points:
    return np.pad(points, [(0, 0), (0, 3 - points.shape[1])])


def _rows(file: BinaryIO, points: Points, header: str = "", prefix: str = "", separator: str = " ") -> None:
    file.write(header.encode())
    for start in range(0, len(points), 2**14):
        rows = points[start : start + 2**14].tolist()
        file.write("".join(f"{prefix}{separator.join(map(repr, row))}\n" for row in rows).encode())


def _table(file: BinaryIO, points: Points, separator: str) -> None:
    dimensions = points.shape[1]
    names = "xyz"[:dimensions] if dimensions <= 3 else [f"x{number + 1}" for number in range(dimensions)]
    _rows(file, points, separator.join(names) + "\n", separator=separator)


def _ply(file: BinaryIO, points: Points) -> None:
    properties = "".join(f"property double {axis}\n" for axis in "xyz")
    file.write(f"ply\nformat binary_little_endian 1.0\nelement vertex {len(points)}\n{properties}end_header\n".encode())
    file.write(_in_space(points).astype("<f8").tobytes())


def _pcd(file: BinaryIO, points: Points) -> None:
    """PCL's own point types are float32, so doubles are written only where float32 would move the points."""
    with np.errstate(over="ignore"):
        error = np.abs(points.astype(np.float32) - points).max()
    size = 4 if error <= min(1e-6 * np.ptp(points, axis=0).max(), 1e-4) else 8
    header = (
        f"# .PCD v0.7\nVERSION 0.7\nFIELDS x y z\nSIZE {size} {size} {size}\nTYPE F F F\nCOUNT 1 1 1\n"
        f"WIDTH {len(points)}\nHEIGHT 1\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS {len(points)}\nDATA binary\n"
    )
    file.write(header.encode() + _in_space(points).astype(f"<f{size}").tobytes())


WRITERS: dict[str, Callable[[BinaryIO, Points], None]] = {
    ".ply": _ply,
    ".obj": lambda file, points: _rows(file, _in_space(points), prefix="v "),
    ".off": lambda file, points: _rows(file, _in_space(points), f"OFF\n{len(points)} 0 0\n"),
    ".pcd": _pcd,
    ".npy": np.save,
    ".xyz": _rows,
    ".pts": lambda file, points: _rows(file, points, f"{len(points)}\n"),
    ".csv": lambda file, points: _table(file, points, ","),
    ".tsv": lambda file, points: _table(file, points, "\t"),
    ".txt": _rows,
}
