"""The configs, settings and flags that a user gave, before defaults are filled in."""

import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from operator import index
from pathlib import PurePath
from typing import Any, NamedTuple

import yaml

from fairswae.config.specs import UNSAVED, describe, flatten

_NO_LIMIT = {"trainer.max_steps": -1, "trainer.max_epochs": None}
#: A key, the key that must be large enough for it, and how large.
_WIDENINGS: list[tuple[str, str, Callable[[Any], int]]] = [
    ("model.objective.weights", "data.classes_per_batch", len),
    ("data.classes_per_batch", "data.batch_size", lambda classes: 2 * index(classes)),
]
#: `{"trainer.max_steps": 10}`, the same nested, or `["--trainer.max_steps=10"]`.
Settings = Mapping[Any, Any] | Sequence[str]


class Given(NamedTuple):
    """Later configs win over earlier ones, and flags over all."""

    configs: list[dict[str, Any]]
    flags: list[str]

    def layers(self) -> list[dict[str, Any]]:
        """Each config, then the flags, under dotted keys."""
        return [*map(flatten, self.configs), self.flag_values()]

    def flag_values(self) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for flag, following in pairwise([*self.flags, "--"]):
            option, equals, text = flag.partition("=")
            if option.startswith("--") and (equals or not following.startswith("--")):
                key = option.removeprefix("--").removesuffix("+").replace(".init_args", "").removesuffix(".class_path")
                values |= flatten({key: _value(text if equals else following)})
        return values

    def find(self, key: str) -> list[Any]:
        """The values given for a key, of which the last one counts."""
        return [value for layer in self.layers() for value in _find(layer, key)]

    def dropped_callbacks(self) -> list[str]:
        """The callbacks that a later list replaces, unless that list is empty and so means to."""
        flags = [flag for flag in self.flags if not flag.startswith("--trainer.callbacks+")]
        adding = [flag for flag in self.flags if flag not in flags]
        earlier: list[str] = []
        now: list[str] = []
        for layer in Given(self.configs, flags).layers():
            for key in ("trainer.callbacks", "trainer.callbacks+"):
                if key in layer:
                    listed = layer[key] if isinstance(layer[key], list) else [layer[key]]
                    names = [str(own.get("class_path") if isinstance(own, dict) else own) for own in listed if own]
                    now = now * key.endswith("+") + [name.rpartition(".")[2] for name in names]
                    earlier = earlier + now if now else []
        return [name for name in dict.fromkeys(earlier) if name not in now and name not in " ".join(adding)]

    def with_one_length(self) -> "Given":
        """Let a length in epochs replace an earlier one in steps, and the reverse. Lightning would take the shorter."""
        cleared = []
        for layer in self.layers():
            found = {key: _find(layer, key) for key in _NO_LIMIT}
            limits = [key for key, values in found.items() if values and values[-1] not in (None, -1)]
            cleared.append({key: value for key, value in _NO_LIMIT.items() if limits and not found[key]})
        layered = [part for pair in zip(cleared, [*self.configs, {}], strict=True) for part in pair if part]
        return Given(layered, self.flags)

    def with_room_for_classes(self) -> "Given":
        """Let a setting that needs more classes in a batch widen the batches of an earlier config."""
        given = self
        for key, wider, needed in _WIDENINGS:
            layers = list(enumerate(given.layers()))
            asked, had = ([(n, value) for n, layer in layers for value in _find(layer, name)] for name in (key, wider))
            if asked and had and had[-1][0] < asked[-1][0]:
                with suppress(TypeError):  # null, or a mistake that the parser will name
                    if (size := needed(asked[-1][1])) > had[-1][1]:
                        given = Given(given.configs, [*given.flags, f"--{wider}={size}"])
        return given


def _find(layer: dict[str, Any], key: str) -> list[Any]:
    """The parser also takes the start of a key's last word, where no other key starts so."""
    shortest = min(len(key), key.rfind(".") + 4)
    return [value for name, value in layer.items() if key.startswith(name) and len(name) >= shortest]


def _value(text: str) -> Any:
    if not text.startswith(("{", "[")) and not text.lstrip("-").isdecimal() and text != "null":
        return text
    try:
        return yaml.safe_load(text)
    except (yaml.YAMLError, RecursionError):
        return text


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
    """Objects, such as a term of the loss, go by their class and their arguments."""
    return str(value) if isinstance(value, str | PurePath) else json.dumps(value, default=_described)


def _described(value: Any) -> Any:
    found = describe(value)
    return str(value) if isinstance(found, dict) and UNSAVED in found else found
