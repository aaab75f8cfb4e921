"""The keys that classes take, as `--model.help` and the like explain them."""

import inspect
import json
import textwrap
from importlib import import_module
from pkgutil import resolve_name
from typing import Any, NamedTuple

import docstring_parser

from fairswae._support.errors import InputError, require
from fairswae.config.class_names import BASES, HOMES, expand
from fairswae.config.given import Given

#: The keys that take an object, with the packages of its short names and its base class.
CLASS_KEYS = HOMES | {
    "callbacks": (["lightning.pytorch.callbacks", "fairswae.training", "fairswae.evaluation"], "lightning.Callback"),
    "logger": (["lightning.pytorch.loggers"], "lightning.pytorch.loggers.Logger"),
}
WIDTH = 116


class Parameter(NamedTuple):
    """An argument of a constructor."""

    default: Any
    meaning: str


def choices(key: str) -> dict[str, type]:
    """The classes that a short name stands for under a dotted key."""
    packages, base = CLASS_KEYS.get(key.rpartition(".")[2], ([], "object"))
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
            if key.rpartition(".")[2] in CLASS_KEYS:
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


def key_help(key: str, name: str | None, given: Given) -> str:
    """Explain the class `name`, or else the one that the settings have under `key`, or else list the choices."""
    named, known = classes_in(given).get(key, []), choices(key)
    if name is None and len(named) != 1 and key != "model":
        require(known, f"{key} takes no class that has keys. Try --model.help or --data.help")
        rows = [_entry(short, "", _summary(kind)) for short, kind in known.items()]
        return "\n".join([f"Choices for --{key}:", *rows, "", f"--{key}.help=NAME explains the keys of one."])
    kind = find_class(key, name) if name else named[0] if named else known["FairSWAE"]
    if kind is None:
        expand(name, key.rpartition(".")[2])  # which suggests a name, if it can
        raise InputError(f"there is no class {name} for {key}. --{key}.help lists the choices")
    lines = [textwrap.fill(f"{kind.__name__}: {_summary(kind)}", WIDTH), ""]
    for argument, (default, meaning) in parameters(kind).items():
        own = choices(argument) if key != "trainer" else {}
        meaning = meaning.partition(". ")[0] if key == "trainer" else meaning
        options = f" One of {', '.join(list(own)[:8])}{', …' * (len(own) > 8)}." if own else ""
        lines.append(_entry(f"--{key}.{argument}", _shown(default), meaning + options))
    if len(known) > 1:
        lines += ["", textwrap.fill(f"Choices for --{key}: {', '.join(known)}.", WIDTH)]
    return "\n".join([*lines, "Defaults are the class's own: --print_config shows a config's."])


def _entry(name: str, default: str, meaning: str) -> str:
    head = f"  {name}{default}"
    text = textwrap.fill(meaning.strip(), WIDTH, initial_indent=" " * 36, subsequent_indent=" " * 36)
    return (head + text[len(head) :] if len(head) < 35 else f"{head}\n{text}").rstrip()


def _summary(kind: type) -> str:
    return " ".join(inspect.cleandoc(kind.__doc__ or "").partition("\n\n")[0].split())


def _shown(default: Any) -> str:
    if default is inspect.Parameter.empty:
        return " (required)"
    try:
        return f"={default if isinstance(default, str) else json.dumps(default)}"
    except TypeError:
        return f"={type(default).__name__}"
