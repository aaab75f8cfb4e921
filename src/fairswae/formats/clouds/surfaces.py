"""Points spread over a mesh by area."""

import numpy as np

from fairswae.errors import require
from fairswae.formats.clouds.geometry import MAX_FACES, Faces, Indices, Points, claimed

MAX_CONCAVE_CORNERS = 2000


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
