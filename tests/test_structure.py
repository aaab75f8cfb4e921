import ast
import inspect
import tomllib
from importlib import import_module
from importlib.metadata import version

import pytest
from helpers import ROOT, python
from packaging.requirements import Requirement

from fairswae.cli import COMMANDS

SOURCE = ROOT / "src" / "fairswae"
# From the top down. Every other module is below all of them.
LAYERS = [
    {"cli"},
    {"evaluation"},
    {"autoencoder", "barycenters"},
    {"metrics", "reports"},
    {"data"},
    {"training"},
    {"sliced", "objectives"},
]
PUBLIC = [
    "",
    ".autoencoder.networks",
    ".barycenters",
    ".data",
    ".evaluation",
    ".metrics",
    ".objectives",
    ".sliced",
    ".training",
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


def signatures():
    """Each public callable's parameters, without annotations, and with their defaults where those are plain."""
    found = {}
    for package in (import_module("fairswae" + name) for name in PUBLIC):
        for name in package.__all__:
            found[f"{package.__name__}.{name}"] = getattr(package, name)
    found |= {
        f"fairswae.FairSWAE.{name}": getattr(found["fairswae.FairSWAE"], name)
        for name in ("encode", "decode", "sample")
    }
    found |= {
        f"fairswae.sliced.Prior.{name}": getattr(found["fairswae.sliced.Prior"], name) for name in ("sample", "costs")
    }
    lines = []
    for name, thing in sorted(found.items()):
        parameters = [] if name == "fairswae.InputError" else inspect.signature(thing).parameters.values()
        plain = (int, float, str, tuple, type(None), type(inspect.Parameter.empty))
        bare = [
            p.replace(annotation=p.empty, default=p.default if isinstance(p.default, plain) else ...)
            for p in parameters
        ]
        lines.append(f"{name}{inspect.Signature(bare)}".replace("Ellipsis", "..."))
    return lines


def test_the_public_names_and_signatures_are_the_released_ones():
    assert signatures() == (ROOT / "tests" / "public_api.txt").read_text(encoding="utf-8").splitlines()


@pytest.mark.parametrize("command", ["--version", "--help", *(f"{name} --help" for name in COMMANDS)])
def test_help_loads_no_heavy_library_and_has_an_example(command):
    result = python("-X", "importtime", "-m", "train", *command.split())
    assert result.returncode == 0
    assert not {"torch", "numpy"} & {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert ("fairswae 0." if command == "--version" else "example:\n  fairswae ") in result.stdout


def test_c8_jsonargparse_is_held_below_the_release_that_breaks_lightning():
    wanted = map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    (bounds,) = (requirement.specifier for requirement in wanted if requirement.name == "jsonargparse")
    assert version("jsonargparse") in bounds
    assert "5.0" not in bounds
