"""Finding the files that a table names, also when it was written on another system."""

import os
import posixpath
import re
from contextlib import suppress
from pathlib import Path

from fairswae.errors import InputError
from fairswae.formats.images import composed

_WINDOWS_ROOT = re.compile(r"[A-Za-z]:/|//")


class PathFinder:
    """Resolves a table's paths. The first one decides which of `folders` they all start from."""

    def __init__(self, folders: list[Path]) -> None:
        self.folder, self._folders = folders[0], folders
        #: The Windows folder that stands for `folder`.
        self._prefix: str | None = None
        self._contents: dict[str, dict[str, list[str]]] = {}

    def find(self, written: str) -> str:
        """The path as it is on disk, relative to `folder` if it lies in there."""
        path = posixpath.normpath(written.replace("\\", "/")[:4096])
        for folder in self._folders:
            if found := self._existing(folder, path) or self._moved(folder, path):
                self.folder, self._folders = folder, [folder]
                return found.removeprefix(f"{folder.as_posix()}/")
        hint = "" if written.isascii() else ". If its letters look wrong, set --data.encoding"
        raise InputError(f"there is no file {written:.300} in {self._folders[0]}{hint}")

    def _moved(self, folder: Path, path: str) -> str | None:
        """A full Windows path's longest ending that exists here. All paths must then lose the same beginning."""
        if not _WINDOWS_ROOT.match(path):
            return None
        for cut in (slash.end() for slash in re.finditer("/+", path)):
            if self._prefix in (None, path[:cut].lower()) and (found := self._existing(folder, path[cut:])):
                self._prefix = path[:cut].lower()
                return found
        return None

    def _existing(self, folder: Path, path: str) -> str | None:
        """The file of that name, or the only one that differs in letter case or in how accents are stored."""
        if os.path.isfile(os.path.join(folder, path)):  # noqa: PTH113, PTH118 (these do not raise on odd names)
            return path
        found = "/" if path.startswith("/") else ""
        for part in filter(None, path.split("/")):
            names = self._names(os.path.join(folder, found)).get(composed(part).casefold(), [])  # noqa: PTH118
            if part != ".." and part not in names and len(names) != 1:
                return None
            found = posixpath.join(found, names[0] if len(names) == 1 else part)
        return found if (folder / found).is_file() else None

    def _names(self, folder: str) -> dict[str, list[str]]:
        if folder not in self._contents:
            self._contents[folder] = {}
            with suppress(OSError):
                for entry in Path(folder).iterdir():
                    self._contents[folder].setdefault(composed(entry.name).casefold(), []).append(entry.name)
        return self._contents[folder]
