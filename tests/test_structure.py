import ast
import re
import tomllib
from graphlib import TopologicalSorter
from importlib import import_module
from importlib.metadata import version
from inspect import ismodule
from pkgutil import resolve_name

import pytest
from helpers import ROOT, python
from packaging.requirements import Requirement

from fairswae._support.moved import MOVED
from fairswae.cli import COMMANDS

SOURCE = ROOT / "src" / "fairswae"
# From the top down.
LAYERS = [
    {"cli"},
    {"studies"},
    {"evaluation"},
    {"autoencoder", "barycenters", "tabular"},
    {"metrics", "reports"},
    {"data"},
    {"training"},
    {"config", "formats"},
    {"sliced", "objectives"},
    {"_support"},
]


MODULES = {".".join(path.relative_to(SOURCE.parent).with_suffix("").parts): path for path in SOURCE.rglob("*.py")}


def imports(module):
    """The files of ours that a file imports from, anywhere in it. An export leads to the file that defines it."""
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in MODULES)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"a relative import in {module}"
            for name in (alias.name for alias in node.names if node.module.startswith("fairswae")):
                thing = resolve_name(f"{node.module}.{name}")
                exported = thing.__name__ if ismodule(thing) else getattr(thing, "__module__", None)
                yield from {node.module if node.module in MODULES else exported} & MODULES.keys()


@pytest.fixture(scope="module")
def graph():
    return {module: set(imports(module)) for module in MODULES if "__" not in module}


def test_imports_run_down_the_layers(graph):
    depth = {part: number for number, layer in enumerate(LAYERS) for part in layer}
    pairs = [(own, other) for own, others in graph.items() for other in others]
    assert len(pairs) > 1000
    assert [pair for pair in pairs if depth[pair[1].split(".")[1]] < depth[pair[0].split(".")[1]]] == []


def test_no_files_import_each_other_in_a_circle_even_for_typing(graph):
    assert "fairswae.autoencoder.module" in graph["fairswae.cli.inference"], "an import under TYPE_CHECKING"
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph)


def test_every_old_name_of_a_module_leads_to_one_of_today():
    assert all(import_module(old) is import_module(new) for old, new in MOVED.items())


def test_only_the_domains_tell_images_from_tables():
    asking = re.compile(
        r"\.columns is (not )?None|isinstance\([^)]*\b(Pixels|Vectors)\b|noun ==|len\((\w+_)?shape\) (==|in) \(?[13]"
    )
    files = {module for module, path in MODULES.items() if asking.search(path.read_text(encoding="utf-8"))}
    outside = {module for module in files if module.split(".")[1] in ("autoencoder", "evaluation", "training", "cli")}
    assert "fairswae.tabular.domain" in files
    assert outside == set()


def test_reading_a_file_loads_no_torch():
    paths = (path.relative_to(SOURCE.parent).with_suffix("") for path in SOURCE.glob("formats/**/[a-z]*.py"))
    modules = [".".join(path.parts) for path in paths] + ["fairswae.data.clouds", "fairswae.data.images"]
    assert len(modules) > 15
    result = python("-c", f"import sys, {', '.join(modules)}; print('torch' in sys.modules)")
    assert result.stdout == "False\n", result.stderr


@pytest.mark.parametrize("command", ["--version", "--help", *(f"{name} --help" for name in COMMANDS)])
def test_help_loads_no_heavy_library_and_has_an_example(command):
    result = python("-X", "importtime", "-m", "train", *command.split())
    assert result.returncode == 0
    assert not {"torch", "numpy"} & {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert ("fairswae 0." if command == "--version" else "example:\n  fairswae ") in result.stdout


def test_jsonargparse_is_held_below_the_release_that_breaks_lightning():
    wanted = map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    (bounds,) = (requirement.specifier for requirement in wanted if requirement.name == "jsonargparse")
    assert version("jsonargparse") in bounds
    assert "5.0" not in bounds
