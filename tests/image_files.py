"""Images and colour profiles, written from the formats' descriptions."""

import struct
import zlib

import numpy as np

# The primaries in XYZ under D50, one in each column.
P3 = np.array([[0.51512, 0.29198, 0.1571], [0.2412, 0.69225, 0.06657], [-0.00105, 0.04189, 0.78407]])
SRGB = np.array([[0.43607, 0.38515, 0.14307], [0.22249, 0.71687, 0.06061], [0.01392, 0.09708, 0.7141]])


def png(rows, colour_type, size=None, bits=16, chunks=()):
    """A PNG of any depth, which Pillow cannot write."""
    header = struct.pack(">2I5B", *(size or rows.shape[1::-1]), bits, colour_type, 0, 0, 0)
    digits = rows[..., None].astype(int) >> np.arange(bits)[::-1] & 1
    body = zlib.compress(b"".join(b"\0" + np.packbits(row).tobytes() for row in digits))
    chunks = (b"IHDR" + header, *chunks, b"IDAT" + body, b"IEND")
    return b"\x89PNG\r\n\x1a\n" + b"".join((len(c) - 4).to_bytes(4) + c + zlib.crc32(c).to_bytes(4) for c in chunks)


def fixed(*values):
    return b"".join(round(value * 65536).to_bytes(4, signed=True) for value in values)


def profile(kinds, tags):
    """An ICC profile. `kinds` are its class, its colour space and its connection space."""
    table, body, start = b"", b"", 132 + 12 * len(tags)
    for name, content in tags.items():
        table += name + struct.pack(">2I", start + len(body), len(content))
        body += content
    header = (start + len(body)).to_bytes(4) + bytes(4) + b"\2\x40\0\0" + kinds + bytes(12) + b"acsp" + bytes(28)
    return (header + fixed(0.9642, 1, 0.8249)).ljust(128, b"\0") + len(tags).to_bytes(4) + table + body


def encoded(linear):
    return 255 * np.where(linear <= 0.0031308, 12.92 * linear, 1.055 * abs(linear) ** (1 / 2.4) - 0.055).clip(0, 1)


def matrix_profile(primaries, curve):
    """`curve` is a gamma alone, or the five numbers of a curve like sRGB's."""
    tags = {c + b"XYZ": b"XYZ \0\0\0\0" + fixed(*xyz) for c, xyz in zip([b"r", b"g", b"b"], primaries.T, strict=True)}
    shape = b"para\0\0\0\0" + struct.pack(">H2x", 3 if curve[1:] else 0) + fixed(*curve)
    return profile(b"mntrRGB XYZ ", tags | dict.fromkeys([b"rTRC", b"gTRC", b"bTRC"], shape))
