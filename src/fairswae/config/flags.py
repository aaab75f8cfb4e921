"""Settings, written as the flags of `fit`."""

import json
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any

#: `{"trainer.max_steps": 10}`, the same nested, or `["--trainer.max_steps=10"]`.
Settings = Mapping[Any, Any] | Sequence[str]


def as_flags(settings: Settings, prefix: str = "") -> list[str]:
    if not isinstance(settings, Mapping):
        return list(settings)
    flags = []
    for key, value in settings.items():
        if isinstance(value, dict):
            nested = {name: item for name, item in value.items() if name != "class_path"}
            flags += [f"--{prefix}{key}={value['class_path']}"] if "class_path" in value else []
            flags += as_flags(nested, f"{prefix}{key}.")
        else:
            flags.append(f"--{prefix}{key}={flag_value(value)}")
    return flags


def flag_value(value: Any) -> str:
    return str(value) if isinstance(value, str | PurePath) else json.dumps(value, default=str)
