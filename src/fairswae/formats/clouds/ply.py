"""PLY, as text or in either byte order."""

import re
import struct
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fairswae._support.errors import InputError, require
from fairswae._support.files import decode_text
from fairswae.formats.clouds.geometry import (
    MAX_COLUMNS,
    MAX_FACES,
    Faces,
    Geometry,
    claimed,
    require_all,
    strip_triangles,
)
from fairswae.formats.clouds.text import Text

MAX_HEADER = 2**20
_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}
_NAMES = (
    "char int8,uchar uint8,short int16,ushort uint16,int int32,uint uint32,int64,uint64,float float32,double float64"
)
_TYPES = {name: code for names, code in zip(_NAMES.split(","), "bBhHiIqQfd", strict=True) for name in names.split()}
_CORNERS = ("vertex_indices", "vertex_index")
_SURFACES = ("face", "faces", "polygon", "triangle", "tristrips")


class _Property(NamedTuple):
    name: str
    code: str
    length_code: str = ""  # only a list has one


class _Element(NamedTuple):
    name: str
    size: int
    properties: list[_Property]

    def column(self, *names: str, listed: bool = False) -> int:
        for index, own in enumerate(self.properties):
            if own.name in names and bool(own.length_code) == listed:
                return index
        raise InputError(f"its {self.name} element has no property {names[0]}")


def read_ply(content: bytes) -> Geometry:
    """The vertices' x, y and z, and the faces. Other properties and elements are passed over."""
    end = re.search(rb"(?<=[\r\n])[ \t]*end_header[ \t]*(?:\r\n|\n|\r)?", content[:MAX_HEADER], re.I)
    if end is None:  # text in UTF-16, or no header
        return _read_text(Text(content))
    order, elements = _parse_header(decode_text(content[: end.start()].replace(b"\0", b" "), "it").split("\n"))
    if not order:
        return _read_text(Text(content))
    vertices, faces, offset = np.empty((0, 3)), {}, end.end()
    for element in elements:
        columns, offset = _read_binary(content, offset, element, order)
        if element.name == "vertex":
            vertices = np.stack([columns[element.column(axis)][1] for axis in "xyz"], 1, dtype=np.float64)
        elif element.name in _SURFACES:
            sizes, corners = columns[element.column(*_CORNERS, listed=True)]
            faces[element.name] = Faces(sizes.astype(np.int64), corners.astype(np.int64))
    require(not content[offset:].strip(b" \t\r\n\0"), "it holds more data than its header promises")
    return Geometry(vertices, _joined(faces))


def _joined(faces: dict[str, Faces]) -> Faces | None:
    parts = [strip_triangles(own) if name == "tristrips" else own for name, own in faces.items()]
    return Faces(*map(np.concatenate, zip(*parts, strict=True))) if parts else None


def _parse_header(lines: list[str]) -> tuple[str, list[_Element]]:
    order = None
    elements: list[_Element] = []
    for line in lines:
        match line.lower().split():
            case ["format", name, *_] if name in _ORDERS:
                order = _ORDERS[name]
            case ["element", "vertex", size]:
                elements.append(_Element("vertex", claimed(size), []))
            case ["element", name, size]:
                elements.append(_Element(name, claimed(size, f"{name[:20]} elements", MAX_FACES), []))
            case ["property", kind, name] if elements and kind in _TYPES:
                elements[-1].properties.append(_Property(name, _TYPES[kind]))
            case ["property", "list", length, kind, name] if elements and {length, kind} <= _TYPES.keys():
                require(_TYPES[length] not in "fd", f"the length of the list {name[:20]} is not a whole number")
                elements[-1].properties.append(_Property(name, _TYPES[kind], _TYPES[length]))
            case ["format" | "element" | "property", *_]:
                raise InputError(f"its header has a line that is not PLY: {line.strip()[:60]!r}")
    if order is None:
        raise InputError("its PLY header names no format")
    claimed(sum(len(element.properties) for element in elements), "properties", MAX_COLUMNS)
    return order, [element for element in elements if element.size and element.properties]


def _read_text(text: Text) -> Geometry:
    end = next((index for index, line in enumerate(text.lines) if line.strip().lower() == "end_header"), None)
    if end is None:
        raise InputError("it has no complete PLY header: the file is truncated, or is not PLY")
    order, elements = _parse_header(text.lines[:end])
    require(not order, "it is binary PLY that was saved again as text")
    start = end + 1
    require_all(len(text.lines) - start, sum(element.size for element in elements), "lines of data")
    vertices, faces = np.empty((0, 3)), {}
    for element in elements:
        lines, start = text.lines[start : start + element.size], start + element.size
        lists = [index for index, own in enumerate(element.properties) if own.length_code]
        if element.name == "vertex":
            columns = [element.column(axis) for axis in "xyz"]
            require(not lists or lists[0] > max(columns), "a list property before x, y and z is not supported")
            vertices = text.numbers(lines, columns, None if lists else len(element.properties))
        elif element.name in _SURFACES:
            column = element.column(*_CORNERS, listed=True)
            require(column == lists[0], "another list property before the faces' corners is not supported")
            faces[element.name] = text.faces(lines, column)
    return Geometry(vertices, _joined(faces))


# For each property: the length of its list in each record, and all its values in one row.
_Columns = list[tuple[NDArray[Any], NDArray[Any]]]


def _read_binary(content: bytes, offset: int, element: _Element, order: str) -> tuple[_Columns, int]:
    """All records at once if their lists are as long as those of the first, as in a mesh of triangles."""
    least = sum(struct.calcsize(order + (own.length_code or own.code)) for own in element.properties)
    require_all(min((len(content) - offset) // least, element.size), element.size, f"{element.name[:20]} elements")
    first, after = _walk(content, offset, element._replace(size=1), order)
    end = offset + (after - offset) * element.size
    if end <= len(content):
        fields: list[Any] = []
        for index, (own, (_, values)) in enumerate(zip(element.properties, first, strict=True)):
            fields += [(f"length{index}", order + own.length_code)] if own.length_code else []
            fields += [(f"values{index}", order + own.code, (len(values),))]
        records = np.frombuffer(content, np.dtype(fields), element.size, offset)
        columns = [
            (records[f"length{index}"] if own.length_code else np.ones(1), records[f"values{index}"].reshape(-1))
            for index, own in enumerate(element.properties)
        ]
        if all((lengths == lengths[0]).all() for lengths, _ in columns):
            return columns, end
    return _walk(content, offset, element, order)


def _walk(content: bytes, offset: int, element: _Element, order: str) -> tuple[_Columns, int]:
    """One record after another."""
    lengths: list[list[int]] = [[] for _ in element.properties]
    values = [bytearray() for _ in element.properties]
    truncated = f"the file is truncated: it ends within its {element.name[:20]} elements"
    for _ in range(element.size):
        for own, own_lengths, own_values in zip(element.properties, lengths, values, strict=True):
            length = 1
            if own.length_code:
                start, offset = offset, offset + struct.calcsize(order + own.length_code)
                require(offset <= len(content), truncated)
                (length,) = struct.unpack_from(order + own.length_code, content, start)
            start, offset = offset, offset + length * struct.calcsize(order + own.code)
            require(start <= offset <= len(content), truncated)
            own_lengths.append(length)
            own_values += content[start:offset]
    parts = zip(element.properties, lengths, values, strict=True)
    return [(np.array(sizes), np.frombuffer(data, order + own.code)) for own, sizes, data in parts], offset
