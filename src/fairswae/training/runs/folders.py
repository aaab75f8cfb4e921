"""A run's folder, its logger, and what a finished command hands back."""

from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from lightning.pytorch.loggers import TensorBoardLogger

from fairswae._support.errors import InputError, require
from fairswae._support.notebooks import html_table


class Outcome(NamedTuple):
    """The scores of a run, and its folder. Only rank 0 has them. `predict` gives its "rows" and its "file".

    It serves wherever the folder's path does.
    """

    scores: dict[str, Any]
    folder: Path | None

    def __fspath__(self) -> str:
        require(self.folder is not None, "this command left no run folder")
        return str(self.folder)

    def _repr_html_(self) -> str:
        numbers = {name: f"{value:.4g}" for name, value in self.scores.items() if isinstance(value, float)}
        return html_table(str(self.folder or ""), list(numbers), [list(numbers.values())])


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
