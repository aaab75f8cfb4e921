"""Files in each point-cloud format, written from the formats' descriptions and not by our writers."""

import io
import itertools
import struct

import numpy as np

CUBE = np.array(list(itertools.product([0.0, 1.0], repeat=3)))
QUADS = [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]


def rows(table, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in table)


def ply(points, faces=(), encoding="ascii", kind="float", newline="\n"):
    header = (
        f"ply\nformat {encoding} 1.0\ncomment a test\nelement vertex {len(points)}\nproperty short label\n"
        f"property {kind} x\nproperty {kind} y\nproperty {kind} z\nproperty uchar red\n"
        f"element face {len(faces)}\nproperty list uchar int vertex_indices\nend_header\n"
    )
    vertices, faces = [[7, *point, 200] for point in points], [[len(face), *face] for face in faces]
    if encoding == "ascii":
        return (header + rows(vertices + faces)).replace("\n", newline).encode()
    order = "<" if "little" in encoding else ">"
    body = [struct.pack(f"{order}h3{kind[0]}B", *vertex) for vertex in vertices]
    body += [struct.pack(f"{order}B{face[0]}i", *face) for face in faces]
    return header.replace("\n", newline).encode() + b"".join(body)


def off(points, faces, colour=""):
    polygons = rows([len(face), *face] for face in faces).replace("\n", f"{colour}\n")
    return f"OFF\n{len(points)} {len(faces)} 0\n{rows(points)}{polygons}"


def obj(points, faces, corner="{}"):
    return rows([["v", *point] for point in points] + [["f", *(corner.format(i + 1) for i in f)] for f in faces])


def stl(points, triangles):
    facets = b"".join(struct.pack("<12fH", 0, 0, 1, *points[triangle].ravel(), 0) for triangle in triangles)
    return b"solid, though binary".ljust(80) + struct.pack("<I", len(triangles)) + facets


def npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


def lzf(data):
    packed, at = bytearray(), 0
    while at < len(data):
        matches = ((length, data.rfind(data[at : at + length], 0, at + length - 1)) for length in (40, 8, 3))
        length, start = next(((n, s) for n, s in matches if s >= 0 and at + n <= len(data)), (1, None))
        if start is None:
            packed += bytes([0, data[at]])
        else:
            high, low = divmod(at - start - 1, 256)
            packed += bytes([(length - 2) << 5 | high, low] if length < 9 else [7 << 5 | high, length - 9, low])
        at += length
    return bytes(packed)


def pcd(points, encoding):
    header = (
        "# .PCD v0.7\nVERSION 0.7\nFIELDS histogram x y z rgb\nSIZE 2 4 4 8 4\nTYPE U F F F U\nCOUNT 2 1 1 1 1\n"
        f"WIDTH {len(points)}\nHEIGHT 1\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS {len(points)}\nDATA {encoding}\n"
    ).encode()
    if encoding == "ascii":
        return header + rows([1, 2, *point, 99] for point in points).encode()
    records = np.array([((1, 2), *point, 99) for point in points], "2<u2,<f4,<f4,<f8,<u4")
    if encoding == "binary":
        return header + records.tobytes()
    packed = lzf(b"".join(records[field].tobytes() for field in records.dtype.names))
    return header + struct.pack("<II", len(packed), records.nbytes) + packed


_SHAPE = CUBE * [1.5, -2.25, 3.125] + 0.5
_FACES = [*QUADS[:5], [1, 5, 7], [1, 7, 3]]
_TEXT_FACET = "facet normal 0 0 1\nouter loop\nvertex 0 0 0\nvertex 1.5 0 0\nvertex 0 2.5 0\nendloop\nendfacet\n"
SAMPLES = {
    "text.ply": ply(_SHAPE, _FACES),
    "little.ply": ply(_SHAPE, _FACES, "binary_little_endian"),
    "big.ply": ply(_SHAPE, QUADS, "binary_big_endian", "double"),
    "a.off": off(_SHAPE, _FACES).encode(),
    "a.obj": obj(_SHAPE, _FACES, "{}/1/1").encode(),
    "binary.stl": stl(_SHAPE, _FACES[5:]),
    "text.stl": f"solid a\n{_TEXT_FACET * 2}endsolid a\n".encode(),
    **{f"{encoding}.pcd": pcd(_SHAPE, encoding) for encoding in ("ascii", "binary", "binary_compressed")},
    "a.npy": npy(_SHAPE),
    "a.xyz": rows(_SHAPE).encode(),
    "a.pts": f"8\n{rows(_SHAPE)}".encode(),
    "a.csv": ('Survey\n"id";x;y;z\n' + rows(np.c_[range(8), _SHAPE], ";").replace(".", ",")).encode(),
}
