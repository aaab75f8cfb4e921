"""Downloading a file that has a known checksum."""

import hashlib
import time
from collections.abc import Iterator, Sequence
from http.client import HTTPException
from pathlib import Path
from urllib.error import URLError
from urllib.request import Request, urlopen

from fairswae._support.errors import InputError
from fairswae._support.files import atomic_path
from fairswae._support.progress import progress

#: Seconds of silence after which a server is given up.
TIMEOUT = 30.0
#: A server that sends less than this many bytes in TIMEOUT has stalled as well.
MIN_PROGRESS = 2**14
MAX_BYTES = 2**34


class _MirrorError(Exception):
    """One address gave no good copy."""


def download(urls: str | Sequence[str], path: str | Path, checksum: str) -> Path:
    """Fetch `path` from the first of `urls` that gives a good copy. A file already there is left as it is.

    Args:
        urls: Mirrors of one file.
        path: Where it goes. It appears there whole or not at all.
        checksum: In hex: the MD5 if it has 32 digits, and otherwise the SHA-256 or its beginning.
    """
    path, failures = Path(path), []
    if path.is_file():
        return path
    for url in [urls] if isinstance(urls, str) else urls:
        try:
            with atomic_path(path) as draft:
                _fetch(url, draft, path.name, checksum.lower())
        except _MirrorError as error:
            failures.append(f"\n  {url}: {error}")
        else:
            return path
    raise InputError(f"cannot download {path.name}. Fetch it by hand and put it at {path}{''.join(failures)}")


def _fetch(url: str, draft: Path, name: str, checksum: str) -> None:
    digest = hashlib.new("md5" if len(checksum) == 32 else "sha256", usedforsecurity=False)
    with draft.open("wb") as file:
        for piece in _pieces(url, name):
            file.write(piece)
            digest.update(piece)
    if not digest.hexdigest().startswith(checksum):
        raise _MirrorError("the file is corrupt: its checksum is wrong")


def _pieces(url: str, name: str) -> Iterator[bytes]:
    """The body of a response. Errors of the network end here, apart from those of the disk."""
    try:
        with urlopen(Request(url, headers={"User-Agent": "fairswae"}), timeout=TIMEOUT) as response:
            total, received = response.length, 0
            mark, deadline = 0, time.monotonic() + TIMEOUT
            with progress(None, f"Downloading {name}", total=total, unit="B", unit_scale=True) as bar:
                while piece := response.read1(2**18):
                    received += len(piece)
                    if max(received, total or 0) > MAX_BYTES:
                        raise _MirrorError(f"the file is past the limit of {MAX_BYTES / 2**30:.3g} GB")
                    if received >= mark + MIN_PROGRESS:
                        mark, deadline = received, time.monotonic() + TIMEOUT
                    elif time.monotonic() > deadline:
                        raise TimeoutError
                    bar.update(len(piece))
                    yield piece
    except (OSError, HTTPException) as error:
        cause = error.reason if type(error) is URLError else error
        stalled = isinstance(cause, TimeoutError)
        raise _MirrorError(f"stalled for {TIMEOUT:g} seconds" if stalled else str(cause)) from error
    if total and received < total:
        raise _MirrorError(f"the connection closed after {received:,} of {total:,} bytes")
