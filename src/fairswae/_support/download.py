"""Downloading a file that has a known checksum."""

import hashlib
import os
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from http.client import HTTPException
from pathlib import Path
from urllib.error import HTTPError, URLError
from urllib.request import Request, urlopen

from filelock import FileLock, Timeout

from fairswae._support.errors import InputError, note
from fairswae._support.progress import progress

#: Seconds of silence after which a server is given up.
TIMEOUT = 30.0
#: A server that sends less than this many bytes in TIMEOUT has stalled as well.
MIN_PROGRESS = 2**14
MAX_BYTES = 2**34
#: The seconds before each further try at one address. A try that gets MIN_PROGRESS further is not counted.
PAUSES = (1.0, 3.0)


class _MirrorError(Exception):
    """One try gave no good copy."""

    def __init__(self, reason: str, may_pass: bool = True) -> None:
        super().__init__(reason)
        self.may_pass = may_pass


def download(urls: str | Sequence[str], path: str | Path, checksum: str) -> Path:
    """Fetch `path` from the first of `urls` that gives a good copy. A file already there is left as it is.

    What has arrived stays in a hidden file, from which the next try, mirror or call carries on.

    Args:
        urls: Mirrors of one file.
        path: Where it goes. It appears there whole or not at all.
        checksum: In hex: the MD5 if it has 32 digits, and otherwise the SHA-256 or its beginning.
    """
    path, failures = Path(path), []
    if path.is_file():
        return path
    try:
        with _own_part(path) as part:
            for url in [urls] if isinstance(urls, str) else urls:
                try:
                    if not path.is_file():  # else another job has fetched it meanwhile
                        _fetch(url, part, path.name, checksum.lower())
                        part.replace(path)
                    return path
                except _MirrorError as error:
                    failures.append(f"\n  {url}: {error}")
            kept = f"\nThe next try carries on from the {size:,} bytes so far." if (size := _size(part)) else ""
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    raise InputError(f"cannot download {path.name}. Fetch it by hand and put it at {path}{''.join(failures)}{kept}")


@contextmanager
def _own_part(path: Path) -> Iterator[Path]:
    """The file to download into, once no other job writes to it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    part, lock = path.with_name(f".{path.name}.part"), FileLock(path.with_name(f".{path.name}.lock"))
    with ExitStack() as stack:
        try:
            try:
                stack.enter_context(lock.acquire(timeout=0))
            except Timeout:
                note(f"waiting for another job, which is downloading {path.name}")
                stack.enter_context(lock)
        except (NotImplementedError, OSError):  # a file system without locks
            part = path.with_name(f".draft-{uuid.uuid4().hex[:12]}")
            stack.callback(part.unlink, missing_ok=True)
        yield part
        if not _size(part):
            part.unlink(missing_ok=True)
        if path.is_file():  # only now can no job need the lock any more
            stack.close()
            Path(lock.lock_file).unlink(missing_ok=True)


def _fetch(url: str, part: Path, name: str, checksum: str) -> None:
    """Complete the part from one address, in as many tries as it is worth."""
    pauses, furthest, foreign = list(PAUSES), _size(part), _size(part) > 0
    while True:
        try:
            _append(url, part, name)
            if _matches(part, checksum):
                return
            part.unlink()
            if not foreign:
                raise _MirrorError("the file is corrupt: its checksum is wrong", may_pass=False)
            foreign, furthest = False, 0  # the fault may lie in what came from elsewhere
        except _MirrorError as error:
            advanced, furthest = _size(part) >= furthest + MIN_PROGRESS, max(furthest, _size(part))
            if not error.may_pass or not (advanced or pauses):
                raise
            if not advanced:
                time.sleep(pauses.pop(0))


def _append(url: str, part: Path, name: str) -> None:
    with part.open("ab") as file:
        for piece in _pieces(url, name, file.tell()):
            file.write(piece) if piece else file.truncate(0)
        file.flush()
        os.fsync(file.fileno())


def _pieces(url: str, name: str, start: int) -> Iterator[bytes]:
    """The file from `start` on, or an empty piece and then all of it. Errors of the network end here."""
    headers = {"User-Agent": "fairswae"} | ({"Range": f"bytes={start}-"} if start else {})
    try:
        with urlopen(Request(url, headers=headers), timeout=TIMEOUT) as response:
            if response.status != 206:  # the server ignores ranges
                start = 0
                yield b""
            elif not response.headers.get("Content-Range", "").startswith(f"bytes {start}-"):
                yield b""
                raise _MirrorError("it sent another part of the file than was asked for")
            length = getattr(response, "length", None)
            total, received = None if length is None else start + length, start
            mark, deadline = start, time.monotonic() + TIMEOUT
            with progress(None, f"Downloading {name}", total=total, initial=start, unit="B", unit_scale=True) as bar:
                while piece := response.read1(2**18):
                    received += len(piece)
                    if max(received, total or 0) > MAX_BYTES:
                        yield b""
                        raise _MirrorError(f"the file is past the limit of {MAX_BYTES / 2**30:.3g} GB", may_pass=False)
                    if received >= mark + MIN_PROGRESS:
                        mark, deadline = received, time.monotonic() + TIMEOUT
                    elif time.monotonic() > deadline:
                        raise TimeoutError
                    bar.update(len(piece))
                    yield piece
    except HTTPError as error:
        if error.code == 416 and start:  # nothing is left, and the checksum will tell whether all is there
            return
        raise _MirrorError(str(error), may_pass=error.code >= 500 or error.code in (408, 429)) from error
    except (OSError, HTTPException) as error:
        cause = error.reason if type(error) is URLError else error
        reason = f"stalled for {TIMEOUT:g} seconds" if isinstance(cause, TimeoutError) else str(cause)
        raise _MirrorError(reason, may_pass=not isinstance(cause, FileNotFoundError)) from error
    if total and received < total:
        raise _MirrorError(f"the connection closed after {received:,} of {total:,} bytes")


def _matches(path: Path, checksum: str) -> bool:
    digest = hashlib.new("md5" if len(checksum) == 32 else "sha256", usedforsecurity=False)
    with path.open("rb") as file:
        return hashlib.file_digest(file, lambda: digest).hexdigest().startswith(checksum)


def _size(path: Path) -> int:
    return path.stat().st_size if path.is_file() else 0
