"""Run folders: `<root>/<name>/version_N/`."""

from itertools import count
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import TensorBoardLogger

from fairswae.errors import InputError, require


def new_run_folder(root: Path, name: str) -> Path:
    """Create the next free run folder. Runs that start together get different ones."""
    require(name.strip(". ") and not set(name) & set("/\\\0"), f"name must be one folder name, got {name!r}")
    parent = root / name
    try:
        parent.mkdir(parents=True, exist_ok=True)
        numbers = [path.name.removeprefix("version_") for path in parent.glob("version_*")]
        for number in count(max((int(n) + 1 for n in numbers if n.isdecimal()), default=0)):
            try:
                (parent / f"version_{number}").mkdir()
            except FileExistsError:
                continue
            break
    except OSError as error:
        raise InputError(f"cannot create a run folder in {parent}: {error.strerror}") from error
    return parent / f"version_{number}"


class RunLogger(TensorBoardLogger):
    """TensorBoard events, straight in a run folder."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder.parent, name="", version=folder.name, default_hp_metric=False)

    def log_hyperparams(self, *_: Any, **__: Any) -> None:
        """Do nothing. TensorBoard shows only the first entry, which must be the one with the scores."""

    def save(self) -> None:
        """Write no hparams.yaml: config.yaml holds the settings."""
