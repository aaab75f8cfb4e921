"""Objects as plain data, `{"class_path": …, "init_args": …}`, and the way back."""

import copy
import inspect
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import Enum
from functools import partial
from pkgutil import resolve_name
from typing import Any, TypeVar

import numpy as np
from jsonargparse import ArgumentError, ArgumentParser
from torch.optim import Optimizer

from fairswae._support.errors import InputError, require

Spec = dict[str, Any]
T = TypeVar("T")

# Stands in for an object that plain data cannot describe, with its type's name as the value.
UNSAVED = "unsaved"
_NOISE = (
    "Does not validate against",
    "Errors:",
    "Expected a <class 'NoneType'>",
    "Expected a path but",
    "Given value",
    "Problem with given class_path",
    "Subtypes:",
)


def describe(value: Any) -> Any:
    """Describe an object by its class and the attributes named like its constructor's arguments."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, Enum):
        return value.name
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple):
        return [describe(item) for item in value]
    if isinstance(value, dict) and all(type(key) is str for key in value):
        return {key: describe(item) for key, item in value.items()}
    factory, keywords = (value.func, value.keywords) if isinstance(value, partial) else (value, {})
    if isinstance(factory, type) and issubclass(factory, Optimizer):
        return {"class_path": _import_path(factory), "init_args": describe(keywords)}
    if inspect.isfunction(value) and "<" not in value.__qualname__:
        return _import_path(value)
    return _describe_instance(value)


def unsaved_parts(spec: Spec) -> list[str]:
    """The constructor arguments that `describe` could not describe in full."""
    return [name for name, value in spec.get("init_args", {}).items() if UNSAVED in _keys(value)]


def with_defaults(spec: Any) -> Any:
    """A vetted spec with the arguments that our classes have gained since it was written, at their defaults."""
    if not isinstance(spec, dict) or not str(spec.get("class_path")).startswith("fairswae."):
        return spec
    arguments = {name: with_defaults(value) for name, value in (spec.get("init_args") or {}).items()}
    for name, parameter in _parameters(resolve_name(spec["class_path"])).items():
        if isinstance(parameter.default, bool | int | float | str | None):
            arguments.setdefault(name, parameter.default)
    return spec | {"init_args": arguments}


def flatten(spec: Spec, prefix: str = "", name: Callable[[str], str] = str) -> dict[str, Any]:
    """Nested settings under dotted keys, as flags write them. An object's own key holds the `name` of its class.

    >>> flatten({"prior": {"class_path": "Gaussian", "init_args": {"dim": 2}}})
    {'prior': 'Gaussian', 'prior.dim': 2}
    """
    flat: dict[str, Any] = {}
    for key, value in spec.items():
        path = prefix if key in ("class_path", "init_args") else f"{prefix}.{key}".lstrip(".")
        if isinstance(value, dict):
            flat |= flatten(value, path, name)
        elif key != "init_args":
            flat[path] = name(value) if key == "class_path" else value
    return flat


def build(spec: Spec, base: type[T], **overrides: Any) -> T:
    """Build a subclass of `base`. This imports what the spec names: vet one from a file first."""
    parser = ArgumentParser(exit_on_error=False)
    parser.add_subclass_arguments(base, "spec", skip=set(overrides), required=True)
    arguments = {name: value for name, value in spec.get("init_args", {}).items() if name not in overrides}
    arguments = {name: copy.deepcopy(own) if isinstance(own, list | dict) else own for name, own in arguments.items()}
    with short_errors():  # the parser rewrites the lists that it is given
        config = parser.parse_object({"spec": {"class_path": spec["class_path"], "init_args": arguments}})
        config["spec"]["dict_kwargs"] = overrides
        return parser.instantiate(config)["spec"]


def checked_arguments(function: Callable[..., Any], arguments: dict[str, Any]) -> dict[str, Any]:
    """Some keyword arguments from a file, checked against a function's. Numbers that are given as text are read."""
    parameters = inspect.signature(function).parameters
    parser = ArgumentParser(exit_on_error=False)
    for name in arguments:
        require(
            name in parameters and parameters[name].kind is inspect.Parameter.KEYWORD_ONLY,
            f"{function.__name__} takes no {name}",
        )
    numbers = {name: value for name, value in arguments.items() if parameters[name].annotation in (int, int | None)}
    for name in numbers:
        parser.add_argument(f"--{name}", type=parameters[name].annotation)
    with short_errors():
        return arguments | parser.parse_object(numbers).as_dict()


@contextmanager
def short_errors() -> Iterator[None]:
    """Cut jsonargparse's errors down to their cause, without its account of every type that it tried."""
    try:
        yield
    except (ArgumentError, ValueError) as error:
        if isinstance(error, InputError) or not (isinstance(error, ArgumentError) or "Union subtypes" in str(error)):
            raise
        text = str(error)
        keys = ".".join(re.findall(r'Parser key "(?!spec")(.*?)":', text))
        lines = (line.strip(" -") for line in re.sub(r'Parser key ".*?":', "", text).splitlines())
        reasons = [line for line in lines if line and not line.startswith(_NOISE)]
        fallback = f"Option '{keys.rpartition('.')[2]}' is not accepted"  # by a base class, once the value had failed
        reasons = [reason for reason in reasons if reason != fallback] or reasons
        raise InputError(": ".join(filter(None, [keys, " ".join(dict.fromkeys(reasons))[:600]]))) from error


def _describe_instance(value: Any) -> Spec:
    kind = type(value)
    unsaved = {UNSAVED: kind.__qualname__}
    if "<" in kind.__qualname__ or kind.__module__.split(".")[0] in ("builtins", "functools", "numpy", "torch"):
        return unsaved
    names = [name for name in _parameters(kind) if hasattr(value, name) or name in inspect.signature(kind).parameters]
    if not all(hasattr(value, name) for name in names):
        return unsaved
    return {"class_path": _import_path(kind), "init_args": {n: describe(getattr(value, n)) for n in names}}


def _parameters(kind: type) -> dict[str, inspect.Parameter]:
    """A constructor's named parameters, with those that it passes on to parent classes of ours."""
    found = list(inspect.signature(kind.__init__).parameters.values())[1:]  # type: ignore[misc]
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in found):
        for parent in kind.__mro__[1:]:
            if parent.__module__.startswith("fairswae.") and "__init__" in vars(parent):
                found += list(inspect.signature(vars(parent)["__init__"]).parameters.values())[1:]
    named: dict[str, inspect.Parameter] = {}
    for parameter in found:
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            named.setdefault(parameter.name, parameter)
    return named


def _import_path(thing: Any) -> str:
    """The public path where there is one, which outlasts moves between files."""
    name = thing.__qualname__
    parts = thing.__module__.split(".")
    if parts[0] in ("fairswae", "torch", "torchvision"):
        for length in range(1, len(parts)):
            package = ".".join(parts[:length])
            if getattr(sys.modules[package], name, None) is thing:
                return f"{package}.{name}"
    return f"{thing.__module__}.{name}"


def _keys(value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        yield from value
        value = list(value.values())
    if isinstance(value, list):
        for item in value:
            yield from _keys(item)
