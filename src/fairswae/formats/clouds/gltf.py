"""glTF and GLB, through trimesh. What it would read wrongly is refused first."""

import io
import json
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from fairswae._support.errors import InputError, require
from fairswae._support.files import decode_text, read_bytes
from fairswae.formats.clouds.geometry import MAX_BYTES, MAX_FACES, Faces, Geometry, claimed

_PACKED = ("draco", "meshopt", "quantization")
_FAN = 6
_EXPORT = "Export it again without that, or as PLY"


def read_gltf(content: bytes, folder: Path = Path()) -> Geometry:
    """The meshes and points of the scene, each where its node puts it. Buffers may lie in `folder`."""
    import trimesh

    binary = content.startswith(b"glTF")
    try:
        require(not binary or int.from_bytes(content[8:12], "little") <= len(content), "the file is truncated")
        text = content[20 : 20 + int.from_bytes(content[12:16], "little")] if binary else content
        header = json.loads(decode_text(text, "it"))
        _check(header)
        uris = [buffer["uri"] for buffer in header["buffers"] if "base64," not in buffer.get("uri", "base64,")]
        scene = trimesh.load_scene(
            io.BytesIO(content if binary else json.dumps(header).encode()),
            "glb" if binary else "gltf",
            resolver=_buffers(folder, uris),
            skip_materials=True,
        )
        placed = [(matrix, scene.geometry[name]) for matrix, name in map(scene.graph.get, scene.graph.nodes_geometry)]
    except InputError:
        raise
    except Exception as error:  # trimesh takes a file's structure for granted
        raise InputError(f"it is damaged, or is not glTF 2: {error!s:.200}") from error
    placed = [(matrix, part) for matrix, part in placed if isinstance(part, trimesh.Trimesh | trimesh.PointCloud)]
    claimed(sum(len(part.vertices) for _, part in placed))
    claimed(sum(len(getattr(part, "faces", ())) for _, part in placed), "faces", MAX_FACES)
    vertices, corners, start = [np.empty((0, 3))], [np.empty(0, np.int64)], 0
    for matrix, part in placed:
        own = np.ravel(getattr(part, "faces", corners[0]))
        require(own.max(initial=-1) < len(part.vertices), "a face uses a vertex that its mesh does not have")
        # A scene's meshes often share one list of vertices, and each uses a few of them.
        used, own = np.unique(own, return_inverse=True) if len(own) else (slice(None), own)
        vertices.append(np.asarray(part.vertices)[used] @ matrix[:3, :3].T + matrix[:3, 3])
        corners.append(own + start)
        start += len(vertices[-1])
    flat = np.concatenate(corners)
    return Geometry(np.concatenate(vertices), Faces(np.full(len(flat) // 3, 3), flat))


def _check(header: dict[str, Any]) -> None:
    for name in header.get("extensionsRequired", []):
        require(not any(word in name for word in _PACKED), f"its glTF meshes are packed by {name[:60]}. {_EXPORT}")
    claimed(sum(abs(accessor["count"]) for accessor in header["accessors"]), "values", 6 * MAX_FACES)
    empty = (abs(accessor["count"]) for accessor in header["accessors"] if "bufferView" not in accessor)
    claimed(sum(empty), "values that it does not store", 10**6)
    for primitive in (primitive for mesh in header.get("meshes", []) for primitive in mesh["primitives"]):
        positions = header["accessors"][primitive["attributes"]["POSITION"]]
        require(primitive.get("mode") != _FAN, f"it has glTF triangle fans. {_EXPORT}")
        require("bufferView" in positions and "sparse" not in positions, f"it has sparse glTF positions. {_EXPORT}")
        require(positions["type"] == "VEC3", "its positions are not 3-D")


def _buffers(folder: Path, uris: list[str]) -> dict[str, bytes]:
    """A file that someone sent can name only files in and below its own folder."""
    buffers: dict[str, bytes] = {}
    for uri in set(uris):
        path = (folder / unquote(uri)).resolve()
        inside = path.is_relative_to(folder.resolve()) and path.is_file()
        require(inside, f"its glTF buffer {uri[:100]!r} is not in its folder")
        buffers[uri] = read_bytes(path, MAX_BYTES - sum(map(len, buffers.values())))
    return buffers
