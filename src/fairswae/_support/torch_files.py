"""Reading PyTorch files without running their code."""

import errno
import io
import os
import pickle
from pathlib import Path
from typing import IO, Any
from urllib.request import urlopen

import torch

from fairswae._support.errors import InputError


def is_url(source: str | Path) -> bool:
    """Whether a file has to be fetched."""
    return str(source).startswith(("http://", "https://"))


def load_tensors(source: str | Path | IO[bytes]) -> Any:
    """`torch.load` from a file or URL, of tensors and plain data only: it never runs the file's code."""
    try:
        if not isinstance(source, str | os.PathLike):
            return torch.load(source, map_location="cpu", weights_only=True)
        if is_url(source):
            with urlopen(str(source), timeout=60) as response:
                return torch.load(io.BytesIO(response.read()), map_location="cpu", weights_only=True)
        with Path(source).open("rb") as file:
            return torch.load(file, map_location="cpu", weights_only=True)
    except Exception as error:  # damaged files raise nearly anything
        if isinstance(error, OSError) and error.errno != errno.EINVAL:
            raise InputError(f"cannot read {source}: {error.strerror or error}") from error
        if isinstance(error, pickle.UnpicklingError) and "GLOBAL" in str(error):
            raise InputError(f"{source} holds Python objects, which could run code, so it is refused") from error
        raise InputError(f"{source} is truncated, damaged or not a PyTorch file") from error
