"""OBJ, OFF and STL. Materials and textures, which lie in other files, are never opened."""

import re

import numpy as np

from fairswae.errors import require
from fairswae.formats.clouds.geometry import MAX_FACES, Faces, Geometry, claimed, require_all
from fairswae.formats.clouds.text import Text, is_index

_STL_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attributes", "<u2")])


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
