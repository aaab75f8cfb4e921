"""How a checkpoint's stored settings meet the ones given now."""

import re
import sys
from collections.abc import Sequence
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from lightning.pytorch.utilities import rank_zero_only

from fairswae.config.class_names import HOMES
from fairswae.config.specs import flatten, unsaved_parts
from fairswae.errors import require
from fairswae.torch_files import is_url
from fairswae.training.checkpoints import HEADER, read_checkpoint


def stored_config(
    checkpoint: str | Path, allow: Sequence[str], configs: list[dict[str, Any]], flags: list[str]
) -> dict[str, Any]:
    """A checkpoint's settings as a config. A module that the user names now counts as allowed."""
    named = re.findall(r"([\w.]+)\.\w+", " ".join([*_class_paths(configs), *_classes_in(flags)]))
    header = read_checkpoint(checkpoint, [*allow, *named])[HEADER]
    model, data = header["model"], header["data"]
    unsaved = unsaved_parts(model)
    require(not unsaved, f"{checkpoint} cannot describe its {' and '.join(unsaved)}, so only Python can use it")
    config = {"seed_everything": header["seed"], "model": model, "trainer": header["trainer"]}
    if data and not unsaved_parts(data):
        config["data"] = data
    return config | ({"name": header["name"]} if header["name"] else {})


def check_overrides(stored: dict[str, Any], now: dict[str, Any], command: str) -> None:
    """Refuse a change that the checkpoint would undo or not fit. Name each one that is applied."""
    fixed = resolve_name(stored["model"]["class_path"]).fixed_by_checkpoint
    fixed = ("seed_everything", *(f"model.{name}" for name in fixed))
    before, after = flatten(stored), flatten(now)
    changed = [key for key in before | after if before.get(key) != after.get(key)]
    for key in changed:
        require(
            key != "model" and not any(key == name or key.startswith(f"{name}.") for name in fixed),
            f"{key} is {before.get(key)} in the checkpoint and cannot become {after.get(key)}. "
            "Leave it out, and --config too: a checkpoint brings its own settings",
        )
    for key in changed:
        if command == "fit" and key in before and key in after and not key.startswith("trainer."):
            rank_zero_only(print)(f"{key}: {before[key]} in the checkpoint, now {after[key]}", file=sys.stderr)


def own_folder(
    checkpoint: str | Path | None, root: Path, name: str, configs: list[dict[str, Any]], flags: list[str]
) -> Path | None:
    """The run folder that a checkpoint lies in, unless the user asks for another place."""
    if checkpoint is None or is_url(checkpoint) or not (Path(checkpoint).parent / "config.yaml").is_file():
        return None
    folder = Path(checkpoint).parent
    options = {flag.split("=")[0] for flag in flags}
    root_given = "--trainer.default_root_dir" in options or any(
        "default_root_dir" in (config.get("trainer") or {}) for config in configs
    )
    if root_given and not folder.resolve().is_relative_to(root.resolve()):
        return None
    return None if "--name" in options and folder.resolve().parent.name != name else folder


def _class_paths(value: Any) -> list[str]:
    if isinstance(value, dict):
        own = [str(value[key]) for key in ("class_path", "sampler") if key in value]
        return own + _class_paths(list(value.values()))
    return [path for item in value for path in _class_paths(item)] if isinstance(value, list) else []


def _classes_in(flags: list[str]) -> list[str]:
    keys = "|".join(HOMES)
    return re.findall(rf"[-.](?:{keys})(?:\.class_path)?[= ]([\w.]+)(?= |$)", " ".join(flags))
