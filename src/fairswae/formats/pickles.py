"""Reading a pickle of plain data and byte arrays, without running anything that it names."""

import io
import pickle
import pickletools
from typing import Any

import numpy as np

#: A CIFAR-10 batch has about 30,000.
MAX_OPCODES = 100_000


class PickledArray:
    """Stands in for a NumPy array or dtype, and only keeps what it is given.

    NumPy's own constructors could be told to take any bytes for pointers to objects.
    """

    arguments: tuple[Any, ...] = ()
    state: tuple[Any, ...] = ()

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.state = state

    def as_bytes(self) -> np.ndarray:
        """The array, which must be of uint8."""
        if self.state:
            _, shape, dtype, fortran, content = self.state
        else:  # protocol 5
            content, dtype, shape, order = self.arguments
            fortran = order == "F"
        if dtype.arguments[0] not in ("u1", b"u1"):
            raise ValueError("its pixels are not bytes")
        return np.frombuffer(content, np.uint8).reshape(shape, order="F" if fortran else "C")


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module.partition(".")[0] == "numpy" and name in ("_reconstruct", "_frombuffer", "ndarray", "dtype"):
            return lambda *arguments: PickledArray(*arguments)  # not the class, which a pickle could alter
        if (module, name) == ("_codecs", "encode"):  # how Python 3 writes bytes in protocol 2
            return lambda text, _: text.encode("latin-1")
        raise pickle.UnpicklingError(f"it asks for {module}.{name}, which is not plain data")


def plain_pickle(content: bytes) -> Any:
    """Unpickle, with each array as a `PickledArray`. Damage raises nearly any type of error."""
    # The unpickler allocates whatever a length or a memo index claims. This pass does not.
    for count, (opcode, argument, _) in enumerate(pickletools.genops(io.BytesIO(content))):
        if count > MAX_OPCODES or (opcode.name.endswith("PUT") and int(argument or 0) > MAX_OPCODES):
            raise pickle.UnpicklingError("it holds too many objects")
    return _Unpickler(io.BytesIO(content), encoding="bytes").load()
