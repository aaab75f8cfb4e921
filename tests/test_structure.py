import ast
import tomllib
from importlib.metadata import version

import pytest
from helpers import ROOT, python
from packaging.requirements import Requirement

from fairswae.cli import COMMANDS

SOURCE = ROOT / "src" / "fairswae"
# From the top down. Every other module is below all of them.
LAYERS = [
    {"cli"},
    {"studies"},
    {"evaluation"},
    {"autoencoder", "barycenters"},
    {"metrics", "reports"},
    {"data"},
    {"training"},
    {"config", "formats"},
    {"sliced", "objectives"},
]


def depth(part):
    return next((number for number, layer in enumerate(LAYERS) if part in layer), len(LAYERS))


def test_imports_run_one_way():
    assert {path.parent.name for path in SOURCE.glob("*/__init__.py")} <= set().union(*LAYERS)
    upward = []
    for path in set(SOURCE.rglob("*.py")) - set(SOURCE.glob("__*.py")):
        own = path.relative_to(SOURCE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), f"a relative import in {path}"
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                names = [(prefix + alias.name).split(".") for alias in node.names]
                upward += [(path, name) for name in names if name[0] == "fairswae" and depth(name[1]) < depth(own)]
    assert upward == []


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
