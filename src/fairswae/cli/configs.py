"""Finding and reading YAML configs, however they were saved. Nothing here imports torch."""

import difflib
import re
from pathlib import Path
from typing import Any

import yaml

from fairswae.errors import InputError, require
from fairswae.files import read_text

MAX_BYTES = 2**20
MAX_DEPTH = 16
MAX_VALUES = 100_000  # counted with aliases expanded

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the configs inside the package. A checkout has them at its top.
PACKAGED = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parents[1] / "configs"


def packaged_names() -> list[str]:
    """The names that `--config` takes in place of a path."""
    names = (path.relative_to(PACKAGED).with_suffix("").as_posix() for path in PACKAGED.rglob("*.yaml"))
    return sorted(names, key=lambda name: ("/" in name, name))


def find_config(name: str) -> Path:
    """A file's path, or a packaged config's name. `configs/NAME.yaml` also works outside a checkout."""
    path = Path(name).expanduser()
    if path.exists() and not path.is_dir():
        return path
    short, names = path.as_posix().lower().removeprefix("configs/").removesuffix(".yaml"), packaged_names()
    if short in names:
        return PACKAGED / f"{short}.yaml"
    close = difflib.get_close_matches(short, names, n=1)
    hint = f"Did you mean {close[0]}?" if close else f"The packaged ones are {', '.join(names)}"
    raise InputError(f"there is no config {name}. {hint}")


def read_config(name: str) -> dict[str, Any]:
    """Read a config as plain data."""
    path = find_config(name)
    text = read_text(path, MAX_BYTES)
    try:
        _check_nesting(text)
        config = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: {error.problem}") from error
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{path}: {str(error).splitlines()[0]}") from error
    require(isinstance(config, dict), f"{path} must hold `key: value` lines, such as `model:` and `trainer:`")
    return config


def _check_nesting(text: str) -> None:
    """Refuse, before anything is built, a document too deep or too large once its aliases are expanded."""
    total = 0
    open_: list[tuple[str | None, int]] = []  # each open collection's anchor, and the total before it
    sizes: dict[str | None, int] = {}
    for event in yaml.parse(text, yaml.SafeLoader):
        if isinstance(event, yaml.CollectionStartEvent):
            open_.append((event.anchor, total))
            total += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = open_.pop()
            sizes[anchor] = total - before
        elif isinstance(event, yaml.AliasEvent):
            require(all(anchor != event.anchor for anchor, _ in open_), f"*{event.anchor} contains itself")
            total += sizes.get(event.anchor, 1)
        elif isinstance(event, yaml.ScalarEvent):
            total += 1
        require(len(open_) <= MAX_DEPTH, f"it nests deeper than the limit of {MAX_DEPTH} levels")
        require(total <= MAX_VALUES, f"it holds more than the limit of {MAX_VALUES:,} values")


class _Loader(yaml.SafeLoader):
    """Safe YAML in which `1e-3` is a number, a date is text, and a repeated key is an error."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(problem=f"{key.value} is given twice", problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), list("-+.0123456789")
)
_Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda _, node: node.value)
