"""The text of `--model.help`, `--data.help=MNIST` and the like: one class, on a page or two."""

import inspect
import json
import textwrap
from typing import Any

from fairswae.config.class_names import expand
from fairswae.config.given import Given
from fairswae.config.parameters import choices, classes_in, find_class, parameters
from fairswae.errors import InputError, require

WIDTH = 116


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
