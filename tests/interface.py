"""The public interface as lines of text. At a release, `python tests/interface.py` writes them to public_api.txt."""

import argparse
import ast
import inspect
import re
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name
from unittest.mock import patch

import fairswae
from fairswae.cli import COMMANDS, main
from fairswae.config.given import Given
from fairswae.config.keys import classes_in
from fairswae.config.packaged import packaged_names, read_config
from fairswae.config.specs import _import_path

ROOT = Path(__file__).parents[1]
RECORD = ROOT / "tests" / "public_api.txt"
METHODS = ["FairSWAE.encode", "FairSWAE.decode", "FairSWAE.sample", "sliced.Prior.sample", "sliced.Prior.costs"]
PLAIN = (int, float, str, tuple, type(None), type(inspect.Parameter.empty))


def exported_names():
    """All that a package, or a module at the top, lists in `__all__`."""
    source = Path(fairswae.__file__).parent
    files = [*source.rglob("__init__.py"), *source.glob("[a-z]*.py"), *source.glob("data/clouds.py")]
    modules = (".".join(path.relative_to(source.parent).with_suffix("").parts) for path in files)
    modules = (import_module(name.removesuffix(".__init__")) for name in modules)
    return [f"{module.__name__}.{name}" for module in modules for name in getattr(module, "__all__", ())]


def signature(name):
    """Without annotations, with the plain defaults, and with the options that `**` hands to a parent class."""
    thing = resolve_name(name)
    parameters = [] if name == "fairswae.InputError" else list(inspect.signature(thing).parameters.values())
    for parent in getattr(thing, "__mro__", ())[1:]:
        passes_on = parameters and parameters[-1].kind is inspect.Parameter.VAR_KEYWORD
        if passes_on and parent.__module__.startswith("fairswae.") and "__init__" in vars(parent):
            parameters.pop()
            inherited = list(inspect.signature(parent.__init__).parameters.values())[1:]
            own = {parameter.name for parameter in parameters}
            parameters += [p.replace(kind=max(p.kind, p.KEYWORD_ONLY)) for p in inherited if p.name not in own]
    bare = [
        p.replace(annotation=p.empty, default=p.default if isinstance(p.default, PLAIN) else ...) for p in parameters
    ]
    return f"{name}{inspect.Signature(bare)}".replace("Ellipsis", "...")


def breaks(released, now):
    """The arguments with which a call that fits the `released` signature fails, or means something else, `now`."""
    (old_order, old), (new_order, new) = map(_arguments, (released, now))
    moved = [name for place, name in enumerate(old_order) if new_order[place : place + 1] != [name]]
    changed = [name for name, default in old.items() if name not in new or default not in (None, new[name])]
    return moved + changed + [name for name, default in new.items() if default is None and name not in old]


def _arguments(line):
    """The names that can be given by position, and each name's default as text."""
    found = ast.parse(f"def f{line[line.index('(') :]}: ...").body[0].args
    defaults = [None] * (len(found.args) - len(found.defaults)) + found.defaults + found.kw_defaults
    pairs = zip(found.args + found.kwonlyargs, defaults, strict=True)
    return [given.arg for given in found.args], {given.arg: value and ast.unparse(value) for given, value in pairs}


def flags():
    """Each flag of each command, and each value of those that have choices."""
    parsers = {}

    def keep(parser, file=None):
        parsers[parser.prog] = parser

    with patch.object(argparse.ArgumentParser, "print_help", keep):
        for command in COMMANDS:
            with suppress(SystemExit):
                main([command, "--help"])
    return [
        f"{program} {flag}{value}"
        for program, parser in parsers.items()
        for action in parser._actions
        for flag in action.option_strings
        for value in ["", *(f"={choice}" for choice in action.choices or ())]
    ]


def configs():
    """The packaged names."""
    folder = ROOT / "configs"
    return [f"config {path.relative_to(folder).with_suffix('').as_posix()}" for path in folder.rglob("*.yaml")]


def parts():
    """The class that each packaged config names for each part. Its arguments are keys of that config."""
    named = {name: classes_in(Given([read_config(name)], [])) for name in packaged_names()}
    return [
        f"part {name} {key} {_import_path(kind)}"
        for name, classes in named.items()
        for key, kinds in classes.items()
        for kind in kinds
        if not key.startswith("trainer")
    ]


def config_keys():
    """The keys at the top of a config. Those below are the arguments of classes."""
    with patch("sys.stdout.write") as write, suppress(SystemExit):
        main(["fit", "--config=quickstart", "--print_config"])
    return [f"key {key}" for key in re.findall(r"^(\w+):", "".join(c.args[0] for c in write.call_args_list), re.M)]


def import_paths():
    """Those that the manual teaches or a run folder stores."""
    files = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("tests/fixtures/**/config.yaml")]
    text = "\n".join(path.read_text(encoding="utf-8") for path in files)
    paths = re.findall(r"(?<![\w/])fairswae(?:\.\w+)+", text)
    for package, names in re.findall(r"^from (fairswae[\w.]*) import (.*)", text, re.M):
        paths += [f"{package}.{name}" for name in names.split(", ")]
    return [f"import {path}" for path in paths]


if __name__ == "__main__":
    names = [*exported_names(), *(f"fairswae.{method}" for method in METHODS)]
    kept = [line for line in RECORD.read_text(encoding="utf-8").splitlines() if "(" not in line]
    others = {*kept, *flags(), *configs(), *parts(), *config_keys(), *import_paths()}
    constants = {name for name in names if not callable(resolve_name(name))}
    others |= {f"import {name}" for name in constants}
    RECORD.write_text(
        "\n".join([*sorted(map(signature, set(names) - constants)), *sorted(others)]) + "\n", encoding="utf-8"
    )
