"""OBJ, OFF and STL. Materials and textures, which lie in other files, are never opened."""

import re

import numpy as np

from fairswae._support.errors import require
from fairswae.formats.clouds.geometry import MAX_FACES, Faces, Geometry, Indices, Points, claimed, require_all
from fairswae.formats.clouds.text import Text, is_index

_STL_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attributes", "<u2")])
MAX_CONCAVE_CORNERS = 2000


def read_obj(content: bytes) -> Geometry:
    """The `v` and `f` lines of a Wavefront file."""
    text = Text(re.sub(rb"\\\r?\n(?=[-\d\s.])", b" ", content))  # a backslash continues a line
    vertices: list[str] = []
    sizes, corners = [], []
    for line in text.lines:
        line = line.strip()
        if line[1:2] not in " \t,;":
            continue
        if line[:1] in ("v", "V"):
            vertices.append(line[2:].strip() or line)
        elif line[:1] in ("f", "F"):
            words = [word.partition("/")[0] for word in line[2:].replace(",", " ").replace(";", " ").split()]
            if len(words) < 3 or not all(is_index(word.removeprefix("-")) for word in words):
                text.refuse(line, "is not a whole face: is the file truncated?")
            sizes.append(len(words))
            corners += [index + len(vertices) if index < 0 else index - 1 for index in map(int, words)]
    claimed(len(vertices))
    return Geometry(text.numbers(vertices, range(3)), Faces(np.array(sizes, np.int64), np.array(corners, np.int64)))


def read_off(content: bytes) -> Geometry:
    """OFF and its kin with colours or normals. ModelNet glues the counts to the keyword."""
    text = Text(content)
    opening = (re.match(r"\s*(?:ST)?C?N?OFF(?![a-z])(.*)", line, re.I) for line in text.lines[:10])
    start, keyword = next(((index + 1, match) for index, match in enumerate(opening) if match), (0, None))
    lines = [keyword[1], *text.lines[start:]] if keyword and keyword[1].strip() else text.lines[start:]
    counts = lines[0].split() if lines else []
    require(len(counts) in (2, 3) and all(map(str.isdecimal, counts)), "it lacks the counts that open a text OFF file")
    vertices, faces = claimed(counts[0]), claimed(counts[1], "faces", MAX_FACES)
    require_all(len(lines) - 1, vertices + faces, "lines of points and faces")
    return Geometry(text.numbers(lines[1 : vertices + 1], range(3)), text.faces(lines[vertices + 1 :]))


def read_stl(content: bytes) -> Geometry:
    """Binary or text STL. A binary file may start with "solid" too, so its size decides."""
    count = int.from_bytes(content[80:84], "little")
    size, guess = 84 + count * _STL_FACET.itemsize, ""
    if size != len(content) and re.search(rb"facet\s+normal|endsolid", content[:4096].replace(b"\0", b""), re.I):
        text = Text(content)
        require(text.lines and "endsolid" in text.lines[-1].lower(), "the file is truncated: it lacks `endsolid`")
        rows = [line.strip()[6:].strip() or line for line in text.lines if line.lstrip()[:6].lower() == "vertex"]
        require(len(rows) % 3 == 0, "a facet does not have three vertices")
        vertices = text.numbers(rows, range(3), 3)
    else:
        require(len(content) >= 84, "the file is truncated: it ends within its header")
        claimed(count, "faces", MAX_FACES)
        held, odd = divmod(len(content) - 84, _STL_FACET.itemsize)
        if re.fullmatch(rb"[\0\s -~]*", content[size:]) and (b"\0" not in content[size:].strip(b"\0")):  # padding
            held = min(held, count)
        if held > count and not odd:  # a program that streams its triangles may never go back to write their number
            guess = f"it says that it has {count:,} triangles but holds {held:,}, and all of them are read"
            count = claimed(held, "faces", MAX_FACES)
        require_all(held, count, "faces")
        vertices = np.frombuffer(content, _STL_FACET, count, 84)["corners"].reshape(-1, 3).astype(np.float64)
    return Geometry(vertices, Faces(np.full(len(vertices) // 3, 3), np.arange(len(vertices))), guess)


def is_surface(vertices: Points, faces: Faces) -> bool:
    """Whether the faces make the shape. A scan with a few stray faces is a cloud."""
    valid = (faces.corners >= 0) & (faces.corners < len(vertices))
    require(valid.all(), f"a face uses a vertex that is not among its {len(vertices):,}: is the file truncated?")
    used = np.zeros(len(vertices), bool)
    used[faces.corners] = True
    return bool(2 * used.sum() > len(vertices))


def sample_surface(vertices: Points, faces: Faces, count: int, seed: int) -> Points | None:
    """Uniform points on the faces whose corners are all numbers, or None if those have no area."""
    import trimesh  # it takes a second, which clouds need not pay

    origin = np.nanmin(vertices, axis=0)
    scale = float(np.nanmax(vertices - origin)) or 1.0
    unit = (vertices - origin) / scale
    triangles = _triangulate(unit, faces)
    triangles = triangles[np.isfinite(unit).all(1)[triangles].all(1)]
    mesh = trimesh.Trimesh(np.nan_to_num(unit), triangles, process=False)
    if not len(triangles) or mesh.area == 0:
        return None
    return trimesh.sample.sample_surface(mesh, count, seed=seed)[0] * scale + origin


def _triangulate(vertices: Points, faces: Faces) -> Indices:
    """A fan from each polygon's first corner. Where a fan folds over itself, ears are clipped instead."""
    counts = np.maximum(faces.sizes - 2, 0)
    claimed(int(counts.sum()), "triangles", MAX_FACES)
    starts = np.cumsum(faces.sizes) - faces.sizes
    owner = np.repeat(np.arange(len(counts)), counts)
    second = starts[owner] + 1 + np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
    fans = faces.corners[np.stack([starts[owner], second, second + 1], 1)]
    if (counts <= 1).all():
        return fans
    normals = np.cross(vertices[fans[:, 1]] - vertices[fans[:, 0]], vertices[fans[:, 2]] - vertices[fans[:, 0]])
    totals = np.zeros((len(counts), 3))
    np.add.at(totals, owner, normals)
    backwards = (normals * totals[owner]).sum(1) < -1e-9 * np.square(totals[owner]).sum(1)
    folded = np.unique(owner[backwards])
    pieces = [fans[~np.isin(owner, folded)]]
    for face in folded:
        size = claimed(int(faces.sizes[face]), "corners of a concave face", MAX_CONCAVE_CORNERS)
        pieces.append(_clip_ears(vertices, faces.corners[starts[face] : starts[face] + size], totals[face]))
    return np.concatenate(pieces)


def _clip_ears(vertices: Points, ring: Indices, normal: Points) -> Indices:
    axis = int(np.abs(normal).argmax())
    flat = vertices[ring, (axis + 1) % 3] + 1j * np.sign(normal[axis]) * vertices[ring, (axis + 2) % 3]  # anticlockwise
    triangles, misses = [], 0
    while len(ring) > 2:
        ear = flat[:3]
        # Positive to the left of each of the ear's sides: its own third corner, and the other corners.
        left = ((np.roll(ear, -1) - ear).conj()[:, None] * (flat[2:] - ear[:, None])).imag
        blocked = ((left >= 0).all(0) & ~np.isin(flat[2:], ear)).any()
        if (left[0, 0] >= 0 and not blocked) or misses > len(ring):  # a ring that crosses itself may have no ear
            triangles.append(ring[:3])
            ring, flat = np.delete(ring, 1), np.delete(flat, 1)
            misses = misses if misses > len(ring) + 1 else 0
        else:
            ring, flat, misses = np.roll(ring, -1), np.roll(flat, -1), misses + 1
    return np.array(triangles)
