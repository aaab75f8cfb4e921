"""NumPy's NPY. Arrays of objects, which are pickles, are refused unread."""

import io
import warnings
from tokenize import TokenError

import numpy as np
from numpy.lib import format as npy

from fairswae.errors import InputError, require
from fairswae.formats.clouds.geometry import MAX_COLUMNS, Geometry, claimed, require_all


def read_npy(content: bytes) -> Geometry:
    """An (n, d) array of real numbers. All its columns are coordinates."""
    file = io.BytesIO(content)
    try:
        with warnings.catch_warnings(action="ignore"):
            read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
            shape, by_column, dtype = read_header(file)
    except (ValueError, TypeError, SyntaxError, TokenError, IndexError, RecursionError) as error:
        raise InputError("it has no complete NPY header: the file is truncated, or is not NPY") from error
    require(dtype.kind in "fiu", f"it holds values of type {dtype}, not real numbers")
    require(0 not in shape, "it holds no points")
    require(len(shape) == 2, f"it holds an array of shape {shape}, not (points, dimensions)")
    count = claimed(shape[0]) * claimed(shape[1], "dimensions", MAX_COLUMNS)
    require_all(min((len(content) - file.tell()) // dtype.itemsize, count), count, "numbers")
    require(npy.MAGIC_PREFIX not in content[file.tell() + count * dtype.itemsize :], "it holds more than one array")
    values = np.frombuffer(content, dtype, count, file.tell()).reshape(shape, order="F" if by_column else "C")
    return Geometry(values.astype(np.float64, order="C"))
