"""The Point Cloud Library's PCD, in its three encodings."""

import re
import struct
from itertools import accumulate

import numpy as np

from fairswae._support.errors import InputError, require
from fairswae.formats.clouds.geometry import MAX_BYTES, MAX_COLUMNS, Geometry, claimed, require_all
from fairswae.formats.clouds.text import Text

MAX_HEADER = 2**20
_TYPES = {"f4", "f8", *(f"{kind}{size}" for kind in "iu" for size in (1, 2, 4, 8))}


def read_pcd(content: bytes) -> Geometry:
    """The fields x, y and z."""
    binary = re.search(rb"^DATA[ \t]+binary(_compressed)?[ \t]*\r?\n", content[:MAX_HEADER], re.I | re.M)
    text = Text(content[: binary.end()] if binary else content)
    header: dict[str, list[str]] = {}
    rows: list[str] = []
    for index, line in enumerate(text.lines[:100]):
        key, *header[key] = line.lower().split() or [""]
        if key == "data":
            rows = text.lines[index + 1 :]
            break
    require("data" in header, "it has no complete PCD header: the file is truncated, or is not PCD")
    fields = header.get("fields") or header.get("columns", [])
    require({"x", "y", "z"} <= set(fields), "its FIELDS do not include x, y and z")
    axes = [fields.index(axis) for axis in "xyz"]
    repeats = [claimed(word, "values in a field", MAX_COLUMNS) for word in header.get("count", ["1"] * len(fields))]
    require(len(repeats) == len(fields), "its COUNT does not match its FIELDS")
    require(all(repeats[axis] == 1 for axis in axes), "its x, y and z must have a COUNT of 1")
    count = _count(header)
    if not binary:
        require(header["data"] == ["ascii"], "its DATA is none of ascii, binary and binary_compressed")
        require_all(len(rows), count, "points")
        return Geometry(text.numbers(rows, [sum(repeats[:axis]) for axis in axes], sum(repeats)))

    kinds, sizes = header.get("type", []), header.get("size", [])
    types = [kind + size for kind, size in zip(kinds, sizes, strict=False)]
    valid = len(kinds) == len(sizes) == len(fields) and set(types) <= _TYPES
    require(valid, "its TYPE and SIZE do not describe its FIELDS")
    starts = [0, *accumulate(int(kind[1]) * repeat for kind, repeat in zip(types, repeats, strict=True))]
    body, stride = content[binary.end() :], starts[-1]
    if binary[1] and count:  # compressed data is stored field after field, not point after point
        body = _decompress(body, claimed(count * stride, "bytes of points", MAX_BYTES))
        columns = [np.frombuffer(body, f"<{types[axis]}", count, starts[axis] * count) for axis in axes]
    else:
        padded = not body[count * stride :].strip(b"\0\r\n")  # PCL pads its files to whole pages
        require_all(min(len(body) // stride, count) if padded else len(body) // stride, count, "points")
        records = np.frombuffer(body, np.uint8, count * stride).reshape(count, stride)
        columns = [records[:, starts[axis] : starts[axis + 1]].copy().view(f"<{types[axis]}")[:, 0] for axis in axes]
    return Geometry(np.stack(columns, 1, dtype=np.float64))


def _count(header: dict[str, list[str]]) -> int:
    if "points" in header:
        return claimed(" ".join(header["points"]))
    return claimed(claimed(" ".join(header.get("width", []))) * claimed(" ".join(header.get("height", ["1"]))))


def _decompress(body: bytes, size: int) -> bytes:
    """Unpack the LZF stream that follows two lengths."""
    import imagecodecs

    require(len(body) >= 8, "the file is truncated: it ends before its compressed data")
    packed, unpacked = struct.unpack_from("<II", body)
    require(unpacked == size, f"its header promises {size:,} bytes of points, and its compressed data {unpacked:,}")
    require_all(min(len(body) - 8, packed), packed, "compressed bytes")
    try:
        points = imagecodecs.lzf_decode(body[8 : 8 + packed], out=size)
    except imagecodecs.LzfError as error:
        raise InputError("its compressed data is damaged") from error
    require(len(points) == size, "its compressed data is damaged")
    return bytes(points)
