import ast
import re
import tomllib
from graphlib import TopologicalSorter
from importlib import import_module
from importlib.metadata import version
from inspect import ismodule
from pkgutil import resolve_name
from typing import get_type_hints

import pytest
from helpers import ROOT, python
from packaging.requirements import Requirement

from fairswae import FairSWAE
from fairswae._support.moved import MOVED
from fairswae.cli import COMMANDS
from fairswae.training.checkpoints.files import FORMAT_VERSION

SOURCE = ROOT / "src" / "fairswae"
ARCHITECTURE = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
# From the top down.
LAYERS = [
    {"cli"},
    {"studies"},
    {"evaluation"},
    {"tabular"},
    {"autoencoder", "barycenters"},
    {"metrics", "reports"},
    {"data"},
    {"training"},
    {"config", "formats"},
    {"sliced", "objectives"},
    {"parts"},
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


def test_no_two_packages_import_each_other(graph):
    packages = {}
    for module, others in graph.items():
        packages.setdefault(module.split(".")[1], set()).update(other.split(".")[1] for other in others)
    assert "autoencoder" in packages["tabular"]
    between = {name: others - {name} for name, others in packages.items()}
    assert len(list(TopologicalSorter(between).static_order())) == sum(map(len, LAYERS))


def test_a_model_of_images_needs_nothing_of_tables_even_by_name(warm):
    assert files_with(r"fairswae\.tabular", "autoencoder") == set()
    build = "FairSWAE(max_leak=0.6, code_noise=0.1, image_shape=(1, 4, 4), class_names='ab')"
    result = python("-c", f"import sys; sys.modules['fairswae.tabular'] = None; from fairswae import FairSWAE; {build}")
    assert result.returncode == 0, result.stderr


def files_with(pattern, *packages):
    modules = (module for module in MODULES if not packages or module.split(".")[1] in packages)
    return {module for module in modules if re.search(pattern, MODULES[module].read_text(encoding="utf-8"))}


def test_only_the_domains_tell_images_from_tables():
    asking = r"has_pictures|\.columns is (not )?None|\b(Pixels|Vectors)\b(?!\(\))(?<!import Domain, Pixels)|noun [=!]="
    asking += r"|len\(([\w.]+_)?shape\) (==|!=|in|<|>) \(?[13]"
    assert files_with(asking, "autoencoder", "evaluation", "training", "cli") == {"fairswae.autoencoder.domain"}


def test_only_the_one_path_runs_the_networks_and_only_the_swirl_turns_codes():
    assert files_with(r"\.(encoder|decoder)\(") == {"fairswae.autoencoder.model"}
    source = MODULES["fairswae.autoencoder.model"].read_text(encoding="utf-8")
    assert source.count("self.encoder(") == 1
    assert files_with(r"\.turns\b|\bSwirl\.?\w*\(") == {
        f"fairswae.autoencoder.{name}" for name in ("codes.swirl", "module", "upgrades")
    }


def test_only_the_backbone_loads_the_frozen_network():
    assert files_with(r"import timm", "autoencoder") == {"fairswae.autoencoder.backbones.pretrained"}
    assert files_with(r"= load_pretrained\(|return load_pretrained\(") == {"fairswae.autoencoder.backbones.backbone"}
    assert files_with(r"isinstance\([^)]*Perceptual") == set()


def test_no_part_of_a_model_is_chosen_by_a_string():
    hints = get_type_hints(FairSWAE.__init__)
    assert len(hints) > 30
    assert [name for name, hint in hints.items() if re.search(r"\bstr\b|Literal", str(hint))] == [
        "class_names",
        "target_names",
    ]


def test_whatever_writes_a_file_does_so_atomically():
    writing = files_with(r"""\.write_(text|bytes)\(|\.save\(|savez|savefig\(|open\([^)]*"[wax]b?"|\.to_csv\(""")
    assert len(writing) > 10
    assert writing - files_with(r"atomic_path|draft\.rename") == {
        "fairswae.evaluation.candidates.picture_files",  # into a temporary folder
        "fairswae.metrics.extractors.inception",  # into memory
        "fairswae.studies.processes",  # a log
    }


def test_each_row_of_the_table_of_seams_names_a_class_its_methods_and_its_key():
    rows = re.findall(r"^\| [^|]+ \| `([\w.]+\.[A-Z]\w+)` \| (.+) \| `(.+)` \|$", ARCHITECTURE, re.M)
    assert len(rows) == 18
    for path, methods, key in rows:
        for method in re.findall(r"`(\w+)", methods):
            assert any(method in vars(kind) for kind in resolve_name(path).__mro__), (path, method)
        if key.startswith("--model."):
            assert key.removeprefix("--model.").removesuffix("+") in get_type_hints(FairSWAE.__init__)


def test_the_page_on_architecture_has_these_layers_and_names_tests_and_files_that_exist():
    table = ARCHITECTURE.partition("## The layout")[2].partition("##")[0]
    rows = re.findall(r"^\| (`.*?) \|", table, re.M)
    assert [set(re.findall(r"`(\w+)`", row)) for row in rows] == LAYERS
    sources = "\n".join(path.read_text(encoding="utf-8") for path in ROOT.glob("tests/**/test_*.py"))
    rules = re.findall(r"^\| \*\*.*", ARCHITECTURE, re.M)
    assert len(rules) >= 10
    for rule in rules:
        names = re.findall(r"`(test_\w+)`", rule)
        assert names, rule
        assert all(f"def {name}" in sources for name in names), rule
    for name in re.findall(r"`([\w/]+\.(?:py|json|txt|toml))`", ARCHITECTURE.partition("Some tests need data")[0]):
        assert (SOURCE / name).exists() or (ROOT / name).exists(), name
    makefile = (ROOT / "Makefile").read_text(encoding="utf-8")
    assert all(f"\n{target}:" in makefile for target in re.findall(r"^make ([\w-]+)", ARCHITECTURE, re.M))


def test_the_page_on_architecture_gives_the_real_floors_and_format():
    wanted = map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    floors = {requirement.name: str(requirement.specifier) for requirement in wanted}
    named = re.findall(r"([\w-]+) (\d[\d.]*\d)", re.search(r"The floors in \S+ include (.*?)\. ", ARCHITECTURE)[1])
    assert len(named) == 4
    assert all(f">={number}" in floors[name.lower()] for name, number in named)
    assert f"the format version (now {FORMAT_VERSION})" in " ".join(ARCHITECTURE.split())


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
