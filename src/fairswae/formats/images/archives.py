"""The files of a zip or tar archive, read in place and in one pass. Nothing is unpacked, and no link is followed."""

import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import IO, Any

from fairswae._support.errors import InputError, require
from fairswae.formats.images.reading import Member, is_visible

SUFFIXES = (".zip", ".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tbz2", ".tar.xz", ".txz")
MAX_FILES = 2_000_000
MAX_FILE_BYTES = 2**28
#: An archive may unpack to so many times its own size, or to `MAX_FILE_BYTES` times four if that is more.
MAX_EXPANSION = 200
UTF8_FLAG = 0x800


def members(path: Path, wanted: Callable[[str], bool]) -> Iterator[Member]:
    """The visible files whose names are wanted, in the archive's order. Their names have forward slashes."""
    try:
        room = max(MAX_EXPANSION * path.stat().st_size, 4 * MAX_FILE_BYTES)
        for count, (name, size, opened) in enumerate(_entries(path), 1):
            require(count <= MAX_FILES, f"{path} is past the limit of {MAX_FILES:,} files")
            require(
                (room := room - size) >= 0, f"{path} unpacks to over {MAX_EXPANSION} times its size, which is the limit"
            )
            parts = [part for part in name.replace("\\", "/").split("/") if part not in ("", ".")]
            if opened and parts and all(map(is_visible, parts)) and wanted(name := "/".join(parts)):
                require(size <= MAX_FILE_BYTES, f"{name} in {path} is past the limit of {MAX_FILE_BYTES // 2**20} MB")
                with opened() as file:
                    content = file.read(size)
                yield Member(path, name, content)
    except InputError:
        raise
    except Exception as error:  # zipfile, tarfile and each decompressor have their own
        reason = getattr(error, "strerror", None) or "it is damaged, cut short, encrypted, or no zip or tar archive"
        raise InputError(f"cannot read {path}: {reason}") from error


def _entries(path: Path) -> Iterator[tuple[str, int, Callable[[], IO[bytes] | Any] | None]]:
    with path.open("rb") as file:
        is_zip = file.read(2) == b"PK"  # the content decides, not the name
    if is_zip:
        with zipfile.ZipFile(path) as archive:
            for info in archive.infolist():
                yield _zip_name(info), info.file_size, None if info.is_dir() else partial(archive.open, info)
    else:
        with tarfile.open(path, "r:*") as tar:
            for entry in tar:
                yield entry.name, entry.size, partial(tar.extractfile, entry) if entry.isfile() else None
            # A tar ends in two blocks of zeros. tarfile has read the first, but also ends quietly where it is missing.
            if tar.fileobj.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
                raise EOFError


def _zip_name(info: zipfile.ZipInfo) -> str:
    """Many programs write UTF-8 without the flag that says so, and zipfile then reads it as code page 437."""
    with suppress(UnicodeError):
        if not info.flag_bits & UTF8_FLAG:
            return info.filename.encode("cp437").decode()
    return info.filename
