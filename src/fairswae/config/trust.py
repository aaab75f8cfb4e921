"""Refuses a stored spec that would import or call anything the user has not allowed.

The parser imports a `class_path` before it checks its type, and takes a bare string for one wherever a
class or a function is expected. So a spec from a file is walked here first, along the signatures.
"""

import inspect
import os
import pkgutil
import types
import typing
from collections.abc import Sequence
from datetime import timedelta
from enum import Enum
from typing import Any

import torch
from lightning.pytorch import Callback
from torch import nn

from fairswae._support.errors import InputError, require
from fairswae.config.class_names import HOMES
from fairswae.config.specs import UNSAVED

MAX_DEPTH = 16
#: Modules of other libraries whose layers and callbacks run no code of their arguments' choosing. Functions among those
#: arguments are vetted like all else, and `resuming` drops the folders that they would write to.
_STOCK = ("torchvision.transforms.v2", "lightning.pytorch.callbacks")
_PLAIN = (str, int, float, bool, type(None), os.PathLike, Enum, timedelta, torch.device)
_CONTAINERS = (list, tuple, dict, Sequence, typing.Union, types.UnionType)


def vet(value: Any, allow: Sequence[str], *, plain: bool = False, depth: int = 0) -> None:
    """Raise unless all that `value` names is a part of fairswae, a stock part of a library, or in an allowed module.

    `plain` says that strings here are only text.
    """
    require(depth <= MAX_DEPTH, f"its settings nest deeper than the limit of {MAX_DEPTH}")
    if isinstance(value, str):
        if not plain:
            _resolve(value, allow)
    elif isinstance(value, list | tuple):
        for item in value:
            vet(item, allow, plain=plain, depth=depth + 1)
    elif isinstance(value, dict) and "class_path" in value:
        owner = _resolve(value["class_path"], allow)
        require(set(value) <= {"class_path", "init_args", "dict_kwargs"}, "its settings are malformed")
        for group in ("init_args", "dict_kwargs"):
            arguments = value.get(group) or {}
            require(isinstance(arguments, dict), "its settings are malformed")
            for name, item in arguments.items():
                # A single word, such as ModelPruning's "l1_unstructured", imports nothing.
                word = isinstance(item, str) and item.isidentifier() and _inside(owner.__module__, "lightning")
                word |= name == "extractor" and isinstance(item, str) and ("/" in item or item == "inception")
                vet(item, allow, plain=word or _takes_text(owner, name), depth=depth + 1)
    elif isinstance(value, dict) and set(value) != {UNSAVED}:
        vet(list(value.values()), allow, plain=plain, depth=depth + 1)


def _resolve(path: Any, allow: Sequence[str]) -> Any:
    require(isinstance(path, str) and all(map(str.isidentifier, path.split("."))), f"{path!r:.80} names no class")
    module = path.rpartition(".")[0]
    refusal = InputError(
        f"it names {path}, which is not a part of fairswae. If you trust that code, "
        f"pass --allow {module or path}, or allow=[{module or path!r}] in Python"
    )
    trusted = [name for name in allow if _inside(module, name)]
    known = ("fairswae", "torch.optim", "torchvision.transforms.v2", "lightning.pytorch.callbacks")
    if not trusted and not any(_inside(module, name) for name in known):
        raise refusal
    try:
        thing = pkgutil.resolve_name(path)
    except (ImportError, AttributeError) as error:
        raise InputError(f"it names {path}, which cannot be imported: {error}") from error
    home = getattr(thing, "__module__", None) or ""  # a module also holds all that it imports
    parts = (nn.Module, Callback, *(pkgutil.resolve_name(base) for _, base in HOMES.values()))
    stock = any(_inside(home, name) for name in ("fairswae", *_STOCK))
    ours = stock and isinstance(thing, type) and issubclass(thing, parts)
    optimizer = isinstance(thing, type) and issubclass(thing, torch.optim.Optimizer)
    if not (ours or optimizer or any(_inside(home, name.split(".")[0]) for name in trusted)):
        raise refusal
    return thing


def _inside(module: str, package: str) -> bool:
    return module == package or module.startswith(package + ".")


def _takes_text(owner: Any, name: str) -> bool:
    """Whether the parser leaves a string given for this constructor argument as it is."""
    for kind in getattr(owner, "__mro__", ()):
        constructor = vars(kind).get("__init__")
        if inspect.isfunction(constructor) and name in inspect.signature(constructor).parameters:
            try:
                return _is_plain(typing.get_type_hints(constructor).get(name, str))
            except NameError:
                return False
    return False


def _is_plain(hint: Any) -> bool:
    origin = typing.get_origin(hint)
    if origin in _CONTAINERS:
        return all(map(_is_plain, typing.get_args(hint)))
    return origin is typing.Literal or hint is Ellipsis or (isinstance(hint, type) and issubclass(hint, _PLAIN))
