"""What every parser returns, and the limits that it holds a file to."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fairswae._support.errors import require

MAX_BYTES = 2**30
MAX_POINTS = 10_000_000
MAX_FACES = 20_000_000
MAX_COLUMNS = 4096

Points = NDArray[np.float64]
Indices = NDArray[np.int64]


class Faces(NamedTuple):
    """Polygons: how many corners each has, and the vertex at each corner, all in one row."""

    sizes: Indices
    corners: Indices


class Geometry(NamedTuple):
    """Vertices (n, d), and the faces if the file has any."""

    vertices: Points
    faces: Faces | None = None
    #: What was guessed, which the user is told.
    guess: str = ""


def strip_triangles(strips: Faces) -> Faces:
    """In a strip, every three corners in a row make a triangle. An index of -1 starts a new strip."""
    corners = np.insert(np.where(strips.corners == 2**32 - 1, -1, strips.corners), np.cumsum(strips.sizes), -1)
    triples = np.stack([corners[:-2], corners[1:-1], corners[2:]], 1)
    triples = triples[(triples != -1).all(1)]
    return Faces(np.full(len(triples), 3), triples.ravel())


def claimed(word: str | int, what: str = "points", limit: int = MAX_POINTS) -> int:
    """A count that a file states, checked before anything of that size is made."""
    word = str(word)
    require(word.isascii() and word.isdecimal(), f"{word[:40]!r} is not a number of {what}")
    require(len(word) < 40 and int(word) <= limit, f"{word[:40]} {what} are past the limit of {limit:,}")
    return int(word)


def require_all(found: int, promised: int, what: str) -> None:
    """Refuse a file that holds more or less than its header says."""
    require(found >= promised, f"the file is truncated: it promises {promised:,} {what} and holds {found:,}")
    require(found == promised, f"the file promises {promised:,} {what} but holds {found:,}")
