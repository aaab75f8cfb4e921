"""Users' files: their names checked and shown safely, atomic writing, and reading text however it was saved."""

import json
import os
import shutil
import signal
import threading
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

from fairswae._support.charsets import Charset, find_charset
from fairswae._support.errors import InputError, require


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """Yield a hidden path with the same suffix to write to. It replaces `path` only if all went well."""
    path = Path(path)
    draft = path.with_name(f".draft-{uuid.uuid4().hex[:12]}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error


@contextmanager
def staged(folder: Path, outdated: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield a hidden folder to write in. Only if all went well do its files replace those in `folder`, all at once.

    The `outdated` files go then too, and an earlier metrics.json is kept.
    """
    draft = folder / f".draft-{uuid.uuid4().hex[:12]}"
    try:
        yield draft
        files = {file: folder / file.relative_to(draft) for file in draft.rglob("*") if file.is_file()}
        for target in files.values():
            require(not target.is_dir(), f"cannot write {target}: it is a folder")
            target.parent.mkdir(exist_ok=True)
        with _undisturbed():
            if (scores := draft / "metrics.json") in files:
                write_text(files.pop(scores), scores.read_text(encoding="utf-8"), keep_old=True)
            for path in outdated:
                path.unlink(missing_ok=True)
            for file, target in files.items():
                file.replace(target)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror or error}") from error
    finally:
        shutil.rmtree(draft, ignore_errors=True)


@contextmanager
def _undisturbed() -> Iterator[None]:
    """Hold back Ctrl-C and SIGTERM until the block has ended."""
    held: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    earlier = {number: signal.signal(number, lambda number, _: held.append(number)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler or signal.SIG_DFL)
        for own in held[:1]:
            signal.raise_signal(own)


def write_text(path: str | Path, text: str, *, keep_old: bool = False) -> None:
    """Write UTF-8 atomically. With `keep_old`, other content already there is kept as `name.1.ext`, …"""
    path, content = Path(path), text.encode(errors="backslashreplace")
    if keep_old and path.is_file() and (old := path.read_bytes()) != content:
        names = (path.with_suffix(f".{number}{path.suffix}") for number in count(1))
        with atomic_path(next(name for name in names if not name.exists())) as draft:
            draft.write_bytes(old)
    with atomic_path(path) as draft:
        draft.write_bytes(content)


def write_json(path: str | Path, value: Any, *, keep_old: bool = False) -> None:
    """Write strict JSON, which has no NaN, atomically."""
    write_text(path, json.dumps(value, indent=2, ensure_ascii=False, allow_nan=False) + "\n", keep_old=keep_old)


def cache_folder() -> Path:
    """Where decoded images, features and weights are kept: $FAIRSWAE_CACHE, or ~/.cache/fairswae."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fairswae"
    return Path(os.environ.get("FAIRSWAE_CACHE") or default)


def read_bytes(path: str | Path, limit: int) -> bytes:
    """Read a file of at most `limit` bytes."""
    too_large = f"{path} is larger than the limit of {limit / 2**20:,.4g} MB"
    try:
        with Path(path).open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            require(size <= limit, too_large)
            content = file.read() if size else file.read(limit + 1)  # a pipe states no size
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    require(len(content) <= limit, too_large)
    return content


def decode_text(content: bytes, name: str | Path, charset: Charset | None = None) -> str:
    """Decode a text, by default in its likeliest encoding. Lines come back ending in LF."""
    charset = charset or find_charset([content])
    try:
        text = content.decode(charset.codec)
    except UnicodeError as error:
        raise InputError(f"{name} is not valid {charset.codec} text") from error
    require("\0" not in text, f"{name} is not a text file")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def read_text(path: str | Path, limit: int) -> str:
    """Read and decode a text file of at most `limit` bytes."""
    return decode_text(read_bytes(path, limit), path)


def shown(name: str | Path) -> str:
    """A file's name without the characters that would act on a terminal."""
    return "".join(char if char.isprintable() else "?" for char in str(name))


def check_outputs(outputs: Sequence[str | Path], inputs: Sequence[str | Path]) -> None:
    """Refuse names that cannot be written, or that lead to an input or to each other by any path or link."""
    for index, output in enumerate(outputs):
        for other in inputs:
            require(not _same_file(output, other), f"{output} would overwrite the input {other}: choose another name")
        require(not any(_same_file(output, other) for other in outputs[:index]), f"two outputs are named {output}")
        real = Path(os.path.realpath(output))
        require(not real.is_dir() and not str(output).endswith(("/", os.sep)), f"cannot write {output}: it is a folder")
        folder = next(parent for parent in Path(output).absolute().parents if os.path.lexists(parent))
        require(folder.is_dir(), f"cannot write {output}: {folder} is not a folder")
        require(os.access(folder, os.W_OK | os.X_OK), f"cannot write {output}: {folder} is not writable")
        require(
            max(len(os.fsencode(part)) for part in real.parts) < 256, f"cannot write {output}: its name is too long"
        )


def _same_file(first: str | Path, second: str | Path) -> bool:
    first, second = os.path.realpath(first), os.path.realpath(second)  # `new/../a.ply` has no status yet
    try:
        return Path(first).samefile(second)
    except OSError:
        return first == second
