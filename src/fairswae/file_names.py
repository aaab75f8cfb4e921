"""Users' file names: checked before any work, and shown safely."""

import os
from collections.abc import Sequence
from pathlib import Path

from fairswae.errors import require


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
