"""Finding a published data set's files: unpacked, in their archive, or by downloading that."""

import gzip
import tarfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from fairswae._support.download import download
from fairswae._support.errors import InputError, require
from fairswae._support.files import read_bytes
from fairswae._support.progress import progress

#: Of one file that is read. STL-10's test images are the largest, with 211 MB.
MAX_FILE_BYTES = 2**28
#: Of an archive, unpacked. STL-10 has 3 GB.
MAX_ARCHIVE_BYTES = 2**32
MAX_MEMBERS = 1000


class Release(NamedTuple):
    """One form in which a data set is published."""

    archive: str
    #: What the archive unpacks to, and the files in there that are needed.
    folder: str
    files: tuple[str, ...]


def locate(root: Path, releases: Sequence[Release], urls: Sequence[str], checksum: str) -> tuple[Release, list[Path]]:
    """A release, and its files or else its archive. If there is none, the first is downloaded from `urls`."""
    unpacked = [
        (release, [folder / name for name in release.files])
        for release in releases
        for folder in (root / release.folder, root)
    ]
    packed = [
        (release, [path])
        for release in releases
        # Some browsers undo the gzip.
        for path in (root / release.archive, root / release.archive.removesuffix(".gz"))
    ]
    for release, paths in unpacked + packed:
        if all(path.is_file() for path in paths):
            return release, paths
    try:
        return releases[0], [fetch(urls, root / releases[0].archive, checksum)]
    except InputError as error:
        begun = (paths for _, paths in unpacked if any(path.is_file() for path in paths))
        missing = [path for path in next(begun, []) if not path.is_file()]
        if not missing:
            raise
        raise InputError(f"{missing[0].parent} lacks {', '.join(p.name for p in missing)}, and {error}") from error


def fetch(urls: Sequence[str], path: Path, checksum: str) -> Path:
    """`download`, where no `urls` mean that downloading is switched off."""
    require(urls, f"download is off. Fetch {path.name} by hand and put it at {path}")
    return download(urls, path, checksum)


def contents(release: Release, paths: list[Path]) -> dict[str, bytes]:
    """The files that `locate` found, by name. An archive is never unpacked, so its folder may be read-only."""
    if len(paths) == len(release.files):
        return {path.name: read_bytes(path, MAX_FILE_BYTES) for path in paths}
    path, found = paths[0], {}
    # Read as a stream, which a gzip file has to be anyway.
    with decompressed(path) as file, tarfile.open(fileobj=file, mode="r|", bufsize=2**16) as archive:
        for number, member in enumerate(progress(archive, f"Reading {path.name}", total=0, unit=" files")):
            name = PurePosixPath(member.name).name
            wanted = member.isfile() and name in release.files
            small = member.offset_data + member.size <= MAX_ARCHIVE_BYTES and number < MAX_MEMBERS
            require(
                small and (member.size <= MAX_FILE_BYTES or not wanted), f"{path} holds too much to be the real one"
            )
            if wanted and (content := archive.extractfile(member)):
                found[name] = content.read()
        require(len(file.read(2**24)) < 2**24, f"{path} goes on after its end")  # gzip checks its CRC at the end
    missing = [name for name in release.files if name not in found]
    require(not missing, f"{path} lacks {', '.join(missing)}. Delete it to download it again")
    return found


@contextmanager
def decompressed(path: Path) -> Iterator[BufferedIOBase]:
    """Open a file, through gzip if its content is that. An error while it is read names it."""
    try:
        with path.open("rb") as file:
            yield gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
    except (gzip.BadGzipFile, tarfile.TarError, zlib.error, EOFError) as error:
        raise InputError(f"{path} is damaged ({error}). Delete it to download it again") from error
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
