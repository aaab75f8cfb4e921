"""Adding what was probably meant to the parser's complaint about a key or a class."""

import difflib
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module

from fairswae.config.given import Given
from fairswae.config.parameters import choices, classes_in, parameters
from fairswae.errors import InputError

TOP_KEYS = ("model", "data", "trainer", "name", "seed_everything", "bf16_if_fast", "init_from", "config", "ckpt_path")
#: Keys of other Lightning programs, with ours.
_OTHER_WORDS = {"lr_scheduler": "model.schedule", "learning_rate": "model.optimizer.lr", "seed": "seed_everything"}
_KEY_ERRORS = (
    r"^(?:(?P<group>[\w.]+): )?.*?Option '(?P<name>[^']+)' is not accepted",
    r"^Group '(?P<group>[^']+)' does not accept option '(?P<name>[^']+)'",
    r"^unrecognized arguments: --(?P<group>)(?P<name>[^=\s]+)",
)


@contextmanager
def suggesting(given: Given) -> Iterator[None]:
    """Reword an error about an unknown key or class."""
    try:
        yield
    except InputError as error:
        if better := _about_key(str(error), given) or _about_class(str(error)):
            raise InputError(better) from error
        raise


def _about_key(message: str, given: Given) -> str | None:
    found = next(filter(None, (re.search(pattern, message) for pattern in _KEY_ERRORS)), None)
    if not found:
        return None
    wrong = ".".join(filter(None, [found["group"], found["name"]])).replace(".init_args", "")
    group, _, name = wrong.rpartition(".")
    classes = classes_in(given)
    keys = [f"{key}.{name}" for key, kinds in classes.items() for kind in kinds for name in parameters(kind)]
    keys += TOP_KEYS
    siblings = [key.rpartition(".")[2] for key in keys if key.rpartition(".")[0] == group]
    takers = [short for short, kind in choices(group).items() if name in parameters(kind)]
    elsewhere = [key for key in keys if key.rpartition(".")[2] == name and key != wrong]
    if elsewhere or name in _OTHER_WORDS:
        hint = f"Did you mean {_OTHER_WORDS.get(name) or ' or '.join(elsewhere[:3])}?"
    elif takers:
        hint = f"It belongs to {', '.join(takers[:6])}: choose one first, with --{group}=NAME"
    elif close := _closest(name, siblings):
        hint = f"Did you mean {f'{group}.{close}'.lstrip('.')}?"
    elif close := _closest(wrong, keys, cutoff=0.8):
        hint = f"Did you mean {close}?"
    else:
        hint = f"--{group}.help lists its keys" if group in classes else "--print_config lists the keys"
    return f"there is no key {wrong}. {hint}"


def _about_class(message: str) -> str | None:
    key = message.partition(":")[0]
    if found := re.search(r"module '([\w.]+)' has no attribute '(\w+)'", message):
        module, name = found.groups()
        close = _closest(name, {*dir(import_module(module)), *getattr(import_module(module), "__all__", ())})
        return f"{key}: there is no {module}.{name}" + (f". Did you mean {module}.{close}?" if close else "")
    if (found := re.search(r"Expected a dot import path string: (\w+)", message)) and (known := choices(key)):
        close = _closest(found[1], known)
        hint = f"Did you mean {close}?" if close else f"--{key}.help lists the choices"
        return f"{key}: there is no class {found[1]}. {hint}"
    return None


def _closest(name: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    lowered = {entry.lower(): entry for entry in sorted(known)}
    return next((lowered[close] for close in difflib.get_close_matches(name.lower(), lowered, 1, cutoff)), None)
