"""A study file, turned into the runs that it asks for."""

import difflib
import math
import re
from collections.abc import Mapping
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from fairswae._support.errors import require
from fairswae.config.given import as_flags, flag_value
from fairswae.config.packaged import STUDIES, data_spec, find_config
from fairswae.config.specs import flatten
from fairswae.config.yaml_files import read_yaml
from fairswae.studies.published import Published, read_published

MAX_RUNS = 10_000
KEYS = {"config": str, "seeds": list, "settings": dict, "methods": dict, "grid": dict, "evaluate": dict}
KEYS |= {"select": str, "baseline": str, "plot": list, "extends": str, "on_a_budget": dict, "published": dict}
#: Where a study extends another, these are added to, and the other keys are replaced.
MERGED = ("settings", "methods", "grid", "evaluate", "on_a_budget")
RESERVED = ("name", "seed_everything", "trainer.default_root_dir", "ckpt_path")


class Study(NamedTuple):
    """What a study file says."""

    #: What messages call it.
    name: str
    config: str | None
    seeds: list[int]
    #: Flags of `fit` for every run.
    common: list[str]
    #: Each row's own flags, by a name that is safe for a folder.
    rows: dict[str, list[str]]
    #: Arguments of `evaluate`.
    evaluate: dict[str, Any]
    #: The rows of each method.
    methods: dict[str, list[str]]
    #: The score by which each method's best row is chosen, if only that is to be reported.
    select: str | None
    #: The rows that the others are compared with, of which one is reported.
    baseline: list[str]
    #: The two scores whose trade-off is drawn, or none.
    plot: list[str]
    #: Further flags for every run, if a budget is given.
    on_a_budget: list[str]
    published: Published | None


def read_study(source: str | Path | Mapping[str, Any]) -> Study:
    """Read a dictionary, a file or a packaged name. Its rows are each method's settings at each point of the grid."""
    path = Path("the study") if isinstance(source, Mapping) else find_config(str(source), STUDIES)
    study = _read_keys(source if isinstance(source, Mapping) else read_yaml(path), path, [path.resolve()])
    methods, grid, seeds = study.get("methods") or {"": {}}, study.get("grid", {}), study.get("seeds", [0])
    require(seeds and all(type(seed) is int and seed >= 0 for seed in seeds), f"{path}: seeds must be 0 or more")
    for key, values in grid.items():
        require(isinstance(values, list) and values, f"{path}: the grid's {key} must be a list of values")
    listed = {str(method): own if isinstance(own, list) and own else [own or {}] for method, own in methods.items()}
    runs = sum(map(len, listed.values())) * len(seeds) * math.prod(map(len, grid.values()))
    require(runs <= MAX_RUNS, f"{path}: {runs:,} runs are past the limit of {MAX_RUNS:,}")
    rows: dict[str, list[str]] = {}
    families: dict[str, list[str]] = {}
    for method, choices in listed.items():
        shape = f"{path}: the method {method} must hold `key: value` lines, or a list of such"
        require(all(isinstance(own or {}, dict) for own in choices), shape)
        flat = [flatten(own or {}) for own in choices]
        varied = {key for own in flat for key in own if any(other.get(key, ...) != own[key] for other in flat)}
        for (settings, own), values in product(zip(choices, flat, strict=True), product(*grid.values())):
            point = dict(zip(grid, values, strict=True))
            shown = [*(pair for pair in own.items() if pair[0] in varied), *point.items()]
            words = [method, *(f"{str(key).rpartition('.')[2]}={flag_value(value)}" for key, value in shown)]
            row = re.sub(r"[^\w.=+-]+", "_", " ".join(words)).strip("._")[:100] or "run"
            require(row.lower() not in map(str.lower, rows), f"{path}: two rows would share the folder {row}")
            rows[row] = as_flags(settings or {}) + as_flags(point)
            families.setdefault(method, []).append(row)
    config, select, baseline = study.get("config"), study.get("select"), study.get("baseline")
    known = {name.casefold(): own for name, own in ({} if select else {row: [row] for row in rows}).items()}
    known |= {name.casefold(): own for name, own in families.items() if select or len(own) == 1}
    require(
        baseline is None or baseline.casefold() in known,
        f"{path}: the baseline {baseline} must be one row of the report: {', '.join(known):.400}",
    )
    common, options = as_flags(study.get("settings", {})), _options(study.get("evaluate", {}))
    name = "the study" if isinstance(source, Mapping) else str(source)
    against = known[baseline.casefold()] if baseline else []
    plot = [str(score).lower() for score in study.get("plot", ())]
    require(not (plot and select), f"{path}: plot draws every setting and select keeps one, so leave out either")
    smaller = as_flags(study.get("on_a_budget", {}))
    published = read_published(study["published"], path) if "published" in study else None
    select = select and select.lower()
    return Study(name, config, seeds, common, rows, options, families, select, against, plot, smaller, published)


def _read_keys(given: Mapping[str, Any], path: Path, seen: list[Path]) -> dict[str, Any]:
    """A file's checked keys, laid over those of the study that it extends. `seen` are the files that led to it."""
    study = {str(key).lower(): _as_in_a_file(value) for key, value in given.items() if value is not None}
    for key, value in study.items():
        close = difflib.get_close_matches(key, KEYS, n=1)
        hint = f"Did you mean {close[0]}?" if close else f"It takes {', '.join(KEYS)}"
        require(key in KEYS, f"{path}: a study has no key {key}. {hint}")
        shape = {str: "a name or a path", list: "a list, such as [0, 1, 2]", dict: "`key: value` lines"}[KEYS[key]]
        shape = "two scores, such as [class_accuracy, rl]" if key == "plot" else shape
        require(isinstance(value, KEYS[key]), f"{path}: {key} must be {shape}")
    for key in ("config", "extends"):
        if study.get(key) and (path.parent / study[key]).is_file():
            study[key] = str(path.parent / study[key])
    if "extends" not in study:
        return study

    other = find_config(study.pop("extends"), STUDIES)
    require(other.resolve() not in seen, f"{path}: the study extends itself")
    base = _read_keys(read_yaml(other), other, [*seen, other.resolve()])
    return base | study | {key: base[key] | study[key] for key in MERGED if key in base and key in study}


def _as_in_a_file(value: Any) -> Any:
    return list(value) if isinstance(value, tuple | range) else str(value) if isinstance(value, Path) else value


def check_flags(flags: list[str], source: str | Path) -> None:
    """Refuse the flags by which a study tells its runs apart."""
    for flag in flags:
        key = flag.removeprefix("--").partition("=")[0]
        require(key not in RESERVED, f"{source}: a study sets {key} itself. It takes --seeds and --output")


def _options(flags: dict[Any, Any]) -> dict[str, Any]:
    """The flags of the `evaluate` command, as the arguments of its function."""
    flat = flatten(flags)
    settings = {key.removeprefix("data."): flat.pop(key) for key in list(flat) if key.startswith("data.")}
    return {key.replace("-", "_"): value for key, value in flat.items()} | {
        "data": data_spec(flat.get("data"), settings)
    }
