"""Data that is named on its own, by a config or by its class."""

from pathlib import Path
from typing import Any

from fairswae.config.class_names import expand
from fairswae.config.packaged import packaged_names, read_config
from fairswae.errors import require


def data_spec(name: str | None, settings: dict[str, Any]) -> dict[str, Any]:
    """The data as a spec. Without a `class_path`, it amends each checkpoint's own."""
    if name is None:
        return {"init_args": settings}
    spec: Any = name
    is_file = Path(name).expanduser().is_file() or "/" in name or name.lower().endswith((".yaml", ".yml"))
    if is_file or name.lower() in packaged_names():
        spec = read_config(name).get("data")
    spec = {"class_path": spec} if isinstance(spec, str) else spec
    require(
        isinstance(spec, dict)
        and isinstance(spec.get("class_path"), str)
        and isinstance(spec.get("init_args") or {}, dict)
        and set(spec) <= {"class_path", "init_args"},
        f"{name} needs a `data:` section with a `class_path`, and its settings under `init_args`",
    )
    spec = expand(spec, "data")
    return spec | {"init_args": (spec.get("init_args") or {}) | settings}
