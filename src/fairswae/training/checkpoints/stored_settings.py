"""How a checkpoint's stored settings meet the ones given now."""

import json
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePath
from pkgutil import resolve_name
from typing import Any

import torch
from lightning.pytorch.utilities import rank_zero_only, rank_zero_warn

from fairswae._support.digests import digest
from fairswae._support.errors import InputError, require
from fairswae._support.torch_files import is_url
from fairswae.config.class_names import HOMES, LISTS
from fairswae.config.given import Given
from fairswae.config.specs import flatten, unsaved_parts
from fairswae.training.checkpoints.files import HEADER, read_checkpoint

_PLACES = ("root", "csv")
_TAKE_CLASSES = ("class_path", "callbacks", *HOMES)
#: The rows that are hashed of data that is read from files as it is needed.
_MARKED_ROWS = 256


def open_checkpoint(path: str | Path, allow: Sequence[str], given: Given) -> dict[str, Any]:
    """Read a checkpoint to take settings from. A module that the user names now counts as allowed."""
    checkpoint = read_checkpoint(path, [*allow, *named_modules(given)])
    unsaved = unsaved_parts(checkpoint[HEADER]["model"])
    require(not unsaved, f"{path} cannot describe its {' and '.join(unsaved)}, so only Python can use it")
    return checkpoint


def named_modules(given: Given) -> list[str]:
    """The modules of the classes that configs and flags name."""
    flags = [{key.rpartition(".")[2]: value} for key, value in given.flag_values().items()]
    named = [*_class_paths([given.configs, flags]), *_classes_in(given.flags)]
    return sorted(set(re.findall(r"([\w.]+)\.\w+", " ".join(named))))


def stored_config(checkpoint: dict[str, Any], command: str, given: Given) -> dict[str, Any]:
    """A checkpoint's settings as a config."""
    header = checkpoint[HEADER]
    trainer, data = dict(header["trainer"]), header["data"]
    callbacks = trainer.pop("callbacks", None) or []
    callbacks = callbacks if isinstance(callbacks, list) else [callbacks]
    if command != "fit":  # Lightning's own have work only in training
        callbacks = [callback for callback in callbacks if not _is_stock(callback)]
    if callbacks:
        trainer["callbacks"] = [_without_folder(callback, given) for callback in callbacks]
    config = {"seed_everything": header["seed"], "model": header["model"], "trainer": trainer}
    if data and not unsaved_parts(data):
        config["data"] = data
    return config | {key: header[key] for key in ("name", "init_from") if header.get(key)}


def inherited_config(checkpoint: dict[str, Any], given: Given) -> dict[str, Any]:
    """The settings that a new run takes from the one whose weights it starts from: all but what its data decides."""
    config = json.loads(json.dumps(stored_config(checkpoint, "fit", given)))
    for name in resolve_name(config["model"]["class_path"]).found_in_data:
        config["model"]["init_args"].pop(name, None)
    data = config.get("data", {}).get("init_args", {})
    if moved := [name for name in _PLACES if given.find(f"data.{name}")]:
        for name in [name for name in data if name in _PLACES or (name.endswith("_column") and "csv" not in moved)]:
            del data[name]
    return config


def check_overrides(stored: dict[str, Any], now: dict[str, Any], command: str) -> list[str]:
    """Refuse a change that the checkpoint would undo or not fit. Name each one that is applied, and return all."""
    fixed = resolve_name(stored["model"]["class_path"]).fixed_by_checkpoint
    fixed = ("seed_everything", "init_from", *(f"model.{name}" for name in fixed))
    before, after = flatten(stored), flatten(now)
    changed = [key for key in before | after if before.get(key) != after.get(key)]
    for key in changed:
        require(
            key != "model" and not any(key == name or key.startswith(f"{name}.") for name in fixed),
            f"{key} is {before.get(key)} in the checkpoint and cannot become {after.get(key)}. "
            "Leave it out, and --config too: a checkpoint brings its own settings. For a new run that starts from "
            "its weights, use --init_from in place of --ckpt_path",
        )
    for key in changed:
        if command == "fit" and key in before and key in after and not key.startswith("trainer."):
            rank_zero_only(print)(f"{key}: {before[key]} in the checkpoint, now {after[key]}", file=sys.stderr)
    return changed


def own_folder(checkpoint: str | Path | None, root: Path, name: str, given: Given) -> Path | None:
    """The run folder that a checkpoint lies in, unless the user asks for another place."""
    if checkpoint is None or is_url(checkpoint):
        return None
    above = Path(checkpoint).parent
    # Lightning's ModelCheckpoint writes to a folder in the run's.
    folder = above.parent if above.name == "checkpoints" and above.parent.name.startswith("version_") else above
    if not (folder / "config.yaml").is_file():
        return None
    if given.find("trainer.default_root_dir") and not folder.resolve().is_relative_to(root.resolve()):
        return None
    return None if "name" in given.flag_values() and folder.resolve().parent.name != name else folder


def data_mark(data: Any) -> str | None:
    """A hash of the training data, which does not change when the data is moved.

    Its first part is all that release 0.2 wrote. Its last is of every row, or of some if they are not in memory.
    """
    rows = getattr(data, "splits", {}).get("train")
    if rows is None or not len(rows):
        return None
    few, more = (torch.linspace(0, len(rows) - 1, n, dtype=torch.float64).long() for n in (16, _MARKED_ROWS))
    values = data.digest("train") if rows.in_memory else digest([rows.take(more, more)])
    targets = digest([] if rows.targets is None else [rows.targets])
    return f"{digest([rows.labels, rows.take(few, few)])}/{targets}/{'all' if rows.in_memory else 'some'} {values}"


@contextmanager
def moved_hint(data: Any) -> Iterator[None]:
    """Add what to pass to an error, if a checkpoint's data is no longer where its spec says."""
    try:
        yield
    except InputError as error:
        arguments = (data or {}).get("init_args") or {}
        places = {key: value for key, value in arguments.items() if key in (*_PLACES, "labels") or key.endswith("_csv")}
        gone = [f"--data.{key}=…" for key, place in places.items() if place and str(place) in str(error)
                and not Path(str(place)).exists()]  # fmt: skip
        if not gone:
            raise
        raise InputError(f"{error}. If the project has moved, pass {' '.join(gone)} with the new place") from error


def is_other_data(data: Any, checkpoint: dict[str, Any], folder: Path | None) -> bool:
    """Whether a checkpoint is known to have been trained on something else than this."""
    data.prepare_data()
    data.setup("fit")
    model = checkpoint[HEADER]["model"]["init_args"]
    found = {"class_names": getattr(data, "class_names", None), "image_shape": getattr(data, "row_shape", None)}
    for name, value in found.items():
        require(
            not value or not model.get(name) or list(value) == list(model[name]),
            f"the checkpoint has the {name.replace('_', ' ')} {model.get(name)!s:.100}, and this data has "
            f"{value!s:.100}. To fine-tune on it, use --init_from in place of --ckpt_path",
        )
    if mark := checkpoint[HEADER].get("data_mark"):
        before, now = (own.partition(" ") for own in (str(mark), data_mark(data) or ""))
        # Marks compare as far as they were made alike: the same rows may be in memory on one machine only.
        return before[2] != now[2] if before[0] == now[0] else not now[0].startswith(before[0].rsplit("/", 1)[0])
    try:  # older runs have a hash of the split that they were scored on
        scores = json.loads((Path(folder or "") / "metrics.json").read_bytes())
        return scores["data_digest"] != data.digest(scores["split"])
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return False


def _is_stock(callback: Any) -> bool:
    path = callback.get("class_path") if isinstance(callback, dict) else callback
    return str(path).startswith("lightning.")


def _without_folder(callback: Any, given: Given) -> Any:
    """A file does not get to choose where files are written and deleted."""
    if not isinstance(callback, dict) or not _is_stock(callback):
        return callback
    arguments = (callback.get("init_args") or {}) | (callback.get("dict_kwargs") or {})
    name = PurePath(str(arguments.get("filename") or "").replace("\\", "/"))
    places = [key for key, value in arguments.items() if key.endswith("path") and value]
    places += ["filename"] * (len(name.parts) > 1)
    if not places:
        return callback
    if not given.find("trainer.callbacks"):
        kind = callback["class_path"].rpartition(".")[2]
        rank_zero_warn(f"{kind}'s {places[0]} is not taken from a checkpoint. To keep it, pass the run's --config too")
    kept = {key: value for key, value in arguments.items() if key not in places}
    if callback["class_path"].endswith(".OnExceptionCheckpoint"):
        kept["dirpath"] = "."
    return {"class_path": callback["class_path"], "init_args": kept}


def _class_paths(value: Any) -> list[str]:
    if isinstance(value, dict):
        named = [item for key, item in value.items() if key.removesuffix("+") in _TAKE_CLASSES]
        named = [item for own in named for item in (own if isinstance(own, list) else [own])]
        own = [item for item in named if isinstance(item, str)]
        return own + _class_paths(list(value.values()))
    return [path for item in value for path in _class_paths(item)] if isinstance(value, list) else []


def _classes_in(flags: list[str]) -> list[str]:
    keys = "|".join([*HOMES, *(rf"{key}\+?" for key in ("callbacks", *LISTS))])
    return re.findall(rf"[-.](?:{keys})(?:\.class_path)?[= ]([\w.]+)(?= |$)", " ".join(flags))
