"""Short class names: `USWB` for `fairswae.objectives.USWB`, in flags and in configs."""

import difflib
import json
import re
from importlib import import_module
from pkgutil import resolve_name
from typing import Any

import yaml

from fairswae._support.errors import InputError

_NULL = re.compile(r"--model\.(\w+)\.(\w+)=(?:null|Null|NULL|~)")
_NETWORKS = "fairswae.autoencoder.networks"
# Exported only to be subclassed.
BASES = (
    *("Directions", "GroupedData", "ImageData", "InvertibleMap", "Network", "Noise", "Objective", "Optimizer", "Part"),
    *("Prior", "Sampler", "Schedule", "Term"),
)
# The keys that take a list of objects, to which `+=` adds.
LISTS = ("terms", "parts")
# For each key that takes an object: where a short name is looked up, and the base class that it must have.
HOMES = {
    "model": (["fairswae", "fairswae.barycenters"], "fairswae.training.task.Task"),
    "data": (["fairswae.data"], "fairswae.data.GroupedData"),
    "objective": (["fairswae.objectives"], "fairswae.objectives.Objective"),
    "encoder": ([_NETWORKS], f"{_NETWORKS}.Network"),
    "decoder": ([_NETWORKS], f"{_NETWORKS}.Network"),
    "reconstruction": (["fairswae.autoencoder"], "fairswae.autoencoder.terms.reconstruction.Reconstruction"),
    "sampler": (["fairswae.autoencoder"], "fairswae.autoencoder.Sampler"),
    "critic": (["fairswae.autoencoder"], "fairswae.autoencoder.Critic"),
    "target": (["fairswae.autoencoder"], "fairswae.autoencoder.TargetHead"),
    "terms": (["fairswae.autoencoder"], "fairswae.autoencoder.Term"),
    "parts": (["fairswae.autoencoder"], "fairswae.autoencoder.Part"),
    "noise": (["fairswae.autoencoder"], "fairswae.autoencoder.Noise"),
    "backbone": (["fairswae.autoencoder"], "fairswae.autoencoder.Backbone"),
    "domain": (["fairswae.autoencoder"], "fairswae.autoencoder.Domain"),
    "slicer": (["fairswae.sliced"], "fairswae.sliced.Slicer"),
    "prior": (["fairswae.sliced"], "fairswae.sliced.Prior"),
    "directions": (["fairswae.sliced"], "fairswae.sliced.Directions"),
    "schedule": (["fairswae.training"], "fairswae.training.Schedule"),
    "optimizer": (["fairswae.training", "torch.optim"], "torch.optim.Optimizer"),
}


def expand(value: Any, key: str = "") -> Any:
    """Replace the short names in a config by import paths."""
    if isinstance(value, dict):
        own = value.get("class_path")
        if isinstance(own, str) and "." in own and not own.startswith("fairswae."):
            return value  # the arguments of a user's class mean what that class says
        return {name: expand(item, _key_within(key, name)) for name, item in value.items()}
    if isinstance(value, list) and key in LISTS:
        return [expand(item, key) for item in value]
    return _import_path(value, key) if isinstance(value, str) else value


def expand_flags(flags: list[str]) -> list[str]:
    """Replace the short names in `--key=Name` and `--key Name` by import paths.

    The parser loses a null on its way to a part's argument, unless that comes as a mapping:

    >>> expand_flags(["--model.sampler.shares", "null"])
    ['--model.sampler={"init_args": {"shares": null}}']
    """
    expanded = []
    for previous, flag in zip(["", *flags], flags, strict=False):
        if flag.startswith("--") and "=" in flag:
            option, _, value = flag.partition("=")
            flag = f"{option}={_expand_value(value, _key(option))}"
        elif previous.startswith("--") and "=" not in previous:
            flag = _expand_value(flag, _key(previous))
        expanded.append(flag)
        for count in (1, 2):
            if (null := _NULL.fullmatch("=".join(expanded[-count:]).replace(".init_args", ""))) and null[1] in HOMES:
                expanded[-count:] = [f'--model.{null[1]}={{"init_args": {{"{null[2]}": null}}}}']
    return expanded


def _expand_value(text: str, key: str) -> str:
    """Expand a flag's value, which is a name, or a list or mapping with names in it, as a study passes on.

    >>> _expand_value("[{class_path: MMD, init_args: {weight: 2}}]", "terms")
    '[{"class_path": "fairswae.autoencoder.MMD", "init_args": {"weight": 2}}]'
    """
    if key not in HOMES or not text.startswith(("[", "{")):
        return _import_path(text, key)
    try:
        value = yaml.safe_load(text)
    except yaml.YAMLError:  # the parser will name the mistake
        return text
    expanded = expand(value, key)
    return text if expanded == value else json.dumps(expanded, default=str)


def _key_within(key: str, name: Any) -> str:
    """The key that decides what the short names in a mapping's entry mean."""
    return key if name == "class_path" else str(name).removesuffix("+")


def _key(option: str) -> str:
    path = option.removeprefix("--").removesuffix("+").removesuffix(".class_path").removesuffix(".help")
    return path.rpartition(".")[2]


def _import_path(name: str, key: str) -> str:
    plain = name.replace("-", "").lower()  # the paper writes es-MFSWB
    if key not in HOMES or not plain.isidentifier() or name.startswith("-"):
        return name
    if plain in ("null", "none"):
        return "null"
    packages, base_path = HOMES[key]
    base = resolve_name(base_path)
    choices = []
    for package in map(import_module, packages):
        for export in sorted(package.__all__, key=lambda export: export.lower() != plain):
            thing = getattr(package, export)
            if isinstance(thing, type) and issubclass(thing, base) and export not in BASES:
                if export.lower() == plain:
                    return f"{package.__name__}.{export}"
                choices.append(export)
    close = difflib.get_close_matches(plain, [choice.lower() for choice in choices], n=1)
    hint = "".join(f"Did you mean {choice}? " for choice in choices if choice.lower() in close)
    raise InputError(
        f"unknown {key} {name!r}. {hint}Choose from {', '.join(sorted(choices))}, "
        "or give your own class's import path, such as my_file.MyClass"
    )
