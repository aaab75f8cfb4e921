"""The run folder that belongs to a scheduler's job, so that a restart of the job finds its way back.

`job.json` in the folder names the job, its command, and its latest start.
"""

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from fairswae._support.files import write_json
from fairswae.training.cluster.launchers import Attempt

NOTE = "job.json"


class Job:
    """One command of a job. A script may hold several, and each has a folder of its own."""

    def __init__(self, attempt: Attempt, arguments: list[str]) -> None:
        self.attempt = attempt
        self.command = hashlib.sha256(json.dumps(arguments).encode()).hexdigest()[:16]

    def earlier_folder(self, folders: Iterable[Path]) -> Path | None:
        """The newest folder in which an earlier start of this job ran this command."""
        for folder in sorted(folders, key=lambda folder: (len(folder.name), folder.name), reverse=True):
            note = _read(folder)
            if (note.get("job"), note.get("command")) != (self.attempt.job, self.command):
                continue
            uncounted = self.attempt.agent and note["agent"] == self.attempt.agent and not _is_scored(folder)
            if (note["restarts"] < self.attempt.restarts or uncounted) and (folder / "config.yaml").is_file():
                return folder
        return None

    def own_checkpoint(self, folder: Path) -> Path | None:
        """The folder's last checkpoint, unless it was there before the job."""
        return folder / "last.ckpt" if _saved_at(folder) not in (None, _read(folder).get("inherited")) else None

    def claim(self, folder: Path, again: bool) -> None:
        """Mark a folder as this start's."""
        inherited = _read(folder).get("inherited") if again else _saved_at(folder)
        write_json(folder / NOTE, self.attempt._asdict() | {"command": self.command, "inherited": inherited})
        for draft in folder.glob(".draft-*") if again else []:  # left by a kill during a save
            draft.unlink(missing_ok=True)


def _read(folder: Path) -> dict[str, Any]:
    try:
        note = json.loads((folder / NOTE).read_bytes())
    except (OSError, ValueError):
        return {}
    return note if isinstance(note, dict) and set(Attempt._fields) <= set(note) else {}


def _saved_at(folder: Path) -> int | None:
    return (folder / "last.ckpt").stat().st_mtime_ns if (folder / "last.ckpt").is_file() else None


def _is_scored(folder: Path) -> bool:
    scores = folder / "metrics.json"
    return scores.is_file() and scores.stat().st_mtime_ns >= (folder / NOTE).stat().st_mtime_ns
