"""The classes that a key can take, and the keys that a class takes."""

import inspect
from importlib import import_module
from pkgutil import resolve_name
from typing import Any, NamedTuple

import docstring_parser

from fairswae.config.class_names import BASES, HOMES
from fairswae.config.given import Given
from fairswae.errors import InputError

_HOMES = HOMES | {
    "callbacks": (["lightning.pytorch.callbacks", "fairswae.training", "fairswae.evaluation"], "lightning.Callback"),
    "logger": (["lightning.pytorch.loggers"], "lightning.pytorch.loggers.Logger"),
}


class Parameter(NamedTuple):
    """An argument of a constructor."""

    default: Any
    meaning: str


def choices(key: str) -> dict[str, type]:
    """The classes that a short name stands for under a dotted key."""
    packages, base = _HOMES.get(key.rpartition(".")[2], ([], "object"))
    found = {name: getattr(package, name) for package in map(import_module, packages) for name in package.__all__}
    bases = (*BASES, "Callback", "Logger")
    other = {"encoder": "Decoder", "decoder": "Encoder"}.get(key.rpartition(".")[2], ())
    classes = {name: thing for name, thing in sorted(found.items()) if isinstance(thing, type) and name not in bases}
    return {n: kind for n, kind in classes.items() if issubclass(kind, resolve_name(base)) and not n.endswith(other)}


def find_class(key: str, name: Any) -> type | None:
    """The class that a short name or an import path stands for."""
    short = {short.lower(): kind for short, kind in choices(key).items()}
    try:
        found = short.get(str(name).replace("-", "").lower()) or (resolve_name(name) if "." in str(name) else None)
    except (ImportError, AttributeError, ValueError, TypeError, InputError):
        return None
    return found if isinstance(found, type) else None


def classes_in(given: Given) -> dict[str, list[type]]:
    """The classes that the settings name, by their dotted keys. A key that takes a list has several."""
    found: dict[str, list[type]] = {"trainer": [resolve_name("lightning.Trainer")]}
    for layer in given.layers():
        for key, value in layer.items():
            if key.rpartition(".")[2] in _HOMES:
                entries = value if isinstance(value, list) else [value]
                names = [entry.get("class_path") if isinstance(entry, dict) else entry for entry in entries]
                found[key] = [kind for name in names if (kind := find_class(key, name))]
    return found


def parameters(kind: type) -> dict[str, Parameter]:
    """A class's arguments, with those that it passes on to its parents."""
    meanings: dict[str, str] = {}
    for parent in reversed(kind.__mro__):
        for text in (parent.__doc__, vars(parent).get("__init__", object).__doc__):
            documented = docstring_parser.parse(inspect.cleandoc(text or "")).params
            meanings |= {entry.arg_name: " ".join((entry.description or "").split()) for entry in documented}
    found: dict[str, Parameter] = {}
    for parent in (parent for parent in kind.__mro__ if inspect.isfunction(vars(parent).get("__init__"))):
        own = list(inspect.signature(vars(parent)["__init__"]).parameters.values())[1:]
        for entry in own:
            if entry.kind not in (entry.VAR_POSITIONAL, entry.VAR_KEYWORD) and entry.name != "params":
                found.setdefault(entry.name, Parameter(entry.default, meanings.get(entry.name, "")))
        if not any(entry.kind is entry.VAR_KEYWORD for entry in own):
            break
    return found
