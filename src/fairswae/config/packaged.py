"""Finding configs and studies, by path or by packaged name. Nothing here imports torch."""

import difflib
from pathlib import Path
from typing import Any

from fairswae._support.errors import InputError, require
from fairswae.config.class_names import expand
from fairswae.config.yaml_files import read_yaml

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the configs inside the package. A checkout has them at its top.
PACKAGED = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parents[1] / "configs"
STUDIES = PACKAGED / "studies"
#: The config that is laid over another to bring it to a GPU's scale, and the recipes that it is for.
GPU_PRESET = "gpu"
SIZED_FOR_A_CPU = ("natural_images", "image_folder", "cifar10", "stl10")


def packaged_names(folder: Path = PACKAGED) -> list[str]:
    """The names that stand in place of a path."""
    paths = [*folder.glob("*.yaml"), *folder.glob("paper/*.yaml")]
    names = (path.relative_to(folder).with_suffix("").as_posix() for path in paths)
    return sorted(names, key=lambda name: ("/" in name, name))


def find_config(name: str, folder: Path = PACKAGED) -> Path:
    """A file's path, or a packaged name. `configs/NAME.yaml` also works outside a checkout."""
    path = Path(name).expanduser()
    if path.exists() and not path.is_dir():
        return path
    prefix = "configs/studies/" if folder == STUDIES else "configs/"
    short, names = path.as_posix().lower().removeprefix(prefix).removesuffix(".yaml"), packaged_names(folder)
    if short in names:
        return folder / f"{short}.yaml"
    close = difflib.get_close_matches(short, names, n=1)
    hint = f"Did you mean {close[0]}?" if close else f"The packaged ones are {', '.join(names)}"
    raise InputError(f"there is no {'study' if folder == STUDIES else 'config'} {name}. {hint}")


def lacks_gpu_preset(names: list[str]) -> bool:
    """Whether the last of these configs is a packaged recipe that the GPU preset is for."""
    recipes = [(PACKAGED / f"{name}.yaml").resolve() for name in SIZED_FOR_A_CPU]
    return bool(names) and find_config(names[-1]).resolve() in recipes


def read_config(name: str) -> dict[str, Any]:
    """Read a config as plain data."""
    return lower_keys(read_yaml(find_config(name)))


def lower_keys(value: Any, keep_case: bool = False) -> Any:
    """Put keys in lower case, apart from the arguments of classes that are not ours, such as `T_max`."""
    if isinstance(value, list):
        return [lower_keys(item, keep_case) for item in value]
    if not isinstance(value, dict):
        return value
    items: dict[str, Any] = {}
    for key, item in value.items():
        name = str(key) if keep_case and str(key).lower() not in ("class_path", "init_args") else str(key).lower()
        if name in items:
            raise InputError(f"{name} is given twice, in different letter case")
        items[name] = item
    own = str(items.get("class_path", ""))
    foreign = "." in own and not own.startswith("fairswae.")
    return {name: lower_keys(item, foreign if own else keep_case) for name, item in items.items()}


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
