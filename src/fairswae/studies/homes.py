"""The folder of one row at one seed: what is done in it, and whether that still holds."""

import ast
import hashlib
import json
import sys
import sysconfig
from collections.abc import Iterable, Sequence
from contextlib import suppress
from importlib.machinery import PathFinder
from itertools import count
from pathlib import Path
from typing import Any

from fairswae._support.errors import InputError, quietly, require
from fairswae._support.files import write_text
from fairswae.config.specs import build, unsaved_parts
from fairswae.data.grouped import GroupedData
from fairswae.training.checkpoints.files import HEADER, read_checkpoint
from fairswae.training.checkpoints.stored_settings import is_other_data


class Home:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def latest(self, file: str) -> Path | None:
        """The newest run folder that has this file."""
        runs = [path.parent for path in self.folder.glob(f"version_*/{file}")]
        return max(runs, key=lambda run: (len(run.name), run.name), default=None)

    @property
    def is_done(self) -> bool:
        """Whether a run has scores, and not those of weights that a time limit or a signal left behind."""
        run = self.latest("metrics.json")
        try:
            return run is not None and json.loads((run / "metrics.json").read_bytes()).get("finished") is not False
        except (ValueError, AttributeError):
            return False

    def claim(self, settings: dict[str, Any], code: str, data: "DataWatch") -> str:
        """Note what a run is made from, so that one made from other things is never taken for it.

        Other settings are refused. After other code or data, the runs are set aside, and this says which it was.
        """
        record, text = self.folder / "study.json", json.dumps(settings, indent=2, default=str)
        code_record, changed = self.folder / "code.txt", ""
        if self.latest("last.ckpt") or self.latest("metrics.json"):
            same = record.is_file() and record.read_text(encoding="utf-8") == text
            require(
                same, f"{self.folder} was trained with other settings (see study.json there). Choose another --output"
            )
            if code and (not code_record.is_file() or code_record.read_text(encoding="utf-8") != code):
                changed = "your code"
            elif (run := self.latest("last.ckpt")) and data.has_changed(run):
                changed = "the data"
        if changed:
            aside = next(path for n in count(1) if not (path := self.folder / f"outdated_{n}").exists())
            aside.mkdir()
            for run in list(self.folder.glob("version_*")):
                run.rename(aside / run.name)
        write_text(record, text)
        if code:
            write_text(code_record, code)
        return changed


class DataWatch:
    """Compares runs with their training data as it is now, which it reads once for all that share it."""

    def __init__(self, allow: Sequence[str]) -> None:
        self._allow = allow
        self._known: dict[str, bool] = {}

    def has_changed(self, run: Path) -> bool:
        try:
            checkpoint = read_checkpoint(run, self._allow)
            spec = checkpoint[HEADER]["data"]
            if not spec or unsaved_parts(spec):
                return False
            key = json.dumps([spec, checkpoint[HEADER].get("data_mark") or str(run)], sort_keys=True, default=str)
            if key not in self._known:
                with quietly():
                    data = build(spec, GroupedData)
                    data.setup()
                self._known[key] = True  # other classes or another shape are refused below
                with suppress(InputError):
                    self._known[key] = is_other_data(data, checkpoint, run)
        except InputError:  # training or scoring will say what is wrong, and nothing is set aside for it
            return False
        return self._known[key]


def code_mark(modules: Iterable[str]) -> str:
    """A hash of the user's own files behind these modules, and of those that they import. Empty if there are none."""
    libraries = [Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "purelib", "platlib")]
    waiting, texts = [module.partition(".")[0] for module in modules], dict[str, list[bytes]]()
    while waiting:
        name = waiting.pop()
        spec = None if name in texts or name == "fairswae" else PathFinder.find_spec(name, ["", *sys.path])
        places = (
            [Path(place).resolve() for place in spec.submodule_search_locations or [str(spec.origin)]] if spec else []
        )
        files = [file for place in places if not any(map(place.is_relative_to, libraries)) for file in _sources(place)]
        for file in files:
            texts.setdefault(name, []).append(text := file.read_bytes())
            waiting += _imports(text)
    return hashlib.sha256(repr(sorted(texts.items())).encode()).hexdigest() if texts else ""


def _sources(place: Path) -> list[Path]:
    return sorted(place.rglob("*.py")) if place.is_dir() else [place]


def _imports(text: bytes) -> list[str]:
    try:
        nodes = list(ast.walk(ast.parse(text)))
    except (SyntaxError, ValueError):  # the run will name it
        return []
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module and not node.level]
    return [name.partition(".")[0] for name in names]
