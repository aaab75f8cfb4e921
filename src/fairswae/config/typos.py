"""What a mistyped key or class name meant. It is looked up only once the parser has refused the settings."""

import difflib
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from fairswae._support.errors import InputError
from fairswae.config.class_names import BASES
from fairswae.config.given import Given
from fairswae.config.keys import CLASS_KEYS, choices, classes_in, find_class, parameters
from fairswae.config.specs import flatten

TOP_KEYS = ("model", "data", "trainer", "name", "seed_everything", "bf16_if_fast", "init_from", "config", "ckpt_path")
#: Keys of other Lightning programs, with ours.
_OTHER_WORDS = {"lr_scheduler": "model.schedule", "learning_rate": "model.optimizer.lr", "seed": "seed_everything"}


@contextmanager
def suggesting(given: Given) -> Iterator[None]:
    """Replace the parser's error by a suggestion, if it names a class or a key that does not exist."""
    try:
        yield
    except InputError as error:
        for name, advice in [*_unknown_classes(given), *_unknown_keys(given)]:
            if name in str(error):
                raise InputError(advice) from error
        raise


def refuse_base_classes(config: dict[str, Any]) -> None:
    """Given a part's setting but no class for it, the parser takes the base class, which does nothing."""
    for key, path in flatten(config).items():
        if isinstance(path, str) and path.startswith("fairswae.") and path.rpartition(".")[2] in BASES:
            raise InputError(f"{key} needs a class first: give --{key}=NAME, with one of {', '.join(choices(key))}")


def _unknown_classes(given: Given) -> Iterator[tuple[str, str]]:
    """Each class name that stands for nothing, with a message on it."""
    for key, path in (setting for layer in given.layers() for setting in _settings(layer)):
        if not isinstance(path, str):
            continue
        home, _, name = path.rpartition(".")
        module = sys.modules.get(home)  # the parser has imported it, if it can be
        if module is not None and not hasattr(module, name):
            close = _closest(name, {*dir(module), *getattr(module, "__all__", ())})
            yield f"'{name}'", f"{key}: there is no {path}" + (f". Did you mean {home}.{close}?" if close else "")
        elif not home and (known := choices(key)) and not find_class(key, name):
            close = _closest(name, known)
            hint = f"Did you mean {close}?" if close else f"--{key}.help lists the choices"
            yield name, f"{key}: there is no class {name}. {hint}"


def _settings(layer: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Dotted keys and their values. Each entry of a list counts as a value of the list's key."""
    for key, value in layer.items():
        for entry in value if isinstance(value, list) else [value]:
            if isinstance(entry, dict):
                yield from _settings(flatten(entry, key))
            else:
                yield key, entry


def _unknown_keys(given: Given) -> Iterator[tuple[str, str]]:
    """Each name that its part does not take, with a message on it. Flags come first."""
    for count in reversed(range(len(given.configs) + 1)):
        # A config's keys belong to its own classes, which later settings may replace.
        so_far = given if count == len(given.configs) else Given(given.configs[: count + 1], [])
        classes = classes_in(so_far)
        known = [f"{key}.{name}" for key, kinds in classes.items() for kind in kinds for name in parameters(kind)]
        known += TOP_KEYS
        for key, _ in _settings(so_far.layers()[count]):
            for group, name, own in _steps(key):
                if group and group not in classes and group.rpartition(".")[2] not in CLASS_KEYS:
                    break  # a dictionary's own keys
                if own not in known:
                    yield name, f"there is no key {own}. {_hint(group, name, known, bool(classes.get(group)))}"
                    break


def _steps(key: str) -> Iterator[tuple[str, str, str]]:
    """Each part of a dotted key: the key above it, its name, and both together."""
    parts = key.removesuffix("+").split(".")
    for depth, name in enumerate(parts):
        yield ".".join(parts[:depth]), name, ".".join(parts[: depth + 1])


def _hint(group: str, name: str, known: list[str], has_class: bool) -> str:
    if name in _OTHER_WORDS:
        return f"Did you mean {_OTHER_WORDS[name]}?"
    if elsewhere := [key for key in known if key.rpartition(".")[2] == name]:
        return f"Did you mean {' or '.join(elsewhere[:3])}?"
    if takers := [short for short, kind in choices(group).items() if name in parameters(kind)]:
        return f"It belongs to {', '.join(takers[:6])}: choose one first, with --{group}=NAME"
    prefix = f"{group}." if group else ""
    siblings = [key.removeprefix(prefix) for key in known if key.rpartition(".")[0] == group]
    if close := _closest(name, siblings):
        return f"Did you mean {prefix}{close}?"
    if close := _closest(prefix + name, known, cutoff=0.8):
        return f"Did you mean {close}?"
    return f"--{group}.help lists its keys" if has_class else "--print_config lists the keys"


def _closest(name: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    lowered = {entry.lower(): entry for entry in sorted(known)}
    return next((lowered[close] for close in difflib.get_close_matches(name.lower(), lowered, 1, cutoff)), None)
