"""A study file, turned into the runs that it asks for."""

import difflib
import math
import re
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from fairswae._support.errors import require
from fairswae.config.given import as_flags, flag_value
from fairswae.config.packaged import STUDIES, data_spec, find_config
from fairswae.config.specs import flatten
from fairswae.config.yaml_files import read_yaml

MAX_RUNS = 10_000
KEYS = {"config": str, "seeds": list, "settings": dict, "methods": dict, "grid": dict, "evaluate": dict}
RESERVED = ("name", "seed_everything", "trainer.default_root_dir", "ckpt_path")


class Study(NamedTuple):
    """What a study file says."""

    config: str | None
    seeds: list[int]
    #: Flags of `fit` for every run.
    common: list[str]
    #: Each row's own flags, by a name that is safe for a folder.
    rows: dict[str, list[str]]
    #: Arguments of `evaluate`.
    evaluate: dict[str, Any]


def read_study(name: str) -> Study:
    """Read a study by its path or packaged name. Its rows are each method at each point of the grid."""
    path = find_config(name, STUDIES)
    study = {str(key).lower(): value for key, value in read_yaml(path).items() if value is not None}
    for key, value in study.items():
        close = difflib.get_close_matches(key, KEYS, n=1)
        hint = f"Did you mean {close[0]}?" if close else f"It takes {', '.join(KEYS)}"
        require(key in KEYS, f"{path}: a study has no key {key}. {hint}")
        shape = {str: "a name or a path", list: "a list, such as [0, 1, 2]", dict: "`key: value` lines"}[KEYS[key]]
        require(isinstance(value, KEYS[key]), f"{path}: {key} must be {shape}")
    methods, grid, seeds = study.get("methods") or {"": {}}, study.get("grid", {}), study.get("seeds", [0])
    require(seeds and all(type(seed) is int and seed >= 0 for seed in seeds), f"{path}: seeds must be 0 or more")
    for key, values in grid.items():
        require(isinstance(values, list) and values, f"{path}: the grid's {key} must be a list of values")
    runs = len(methods) * len(seeds) * math.prod(map(len, grid.values()))
    require(runs <= MAX_RUNS, f"{path}: {runs:,} runs are past the limit of {MAX_RUNS:,}")
    rows: dict[str, list[str]] = {}
    for (method, settings), values in product(methods.items(), product(*grid.values())):
        require(isinstance(settings or {}, dict), f"{path}: the method {method} must hold `key: value` lines")
        point = dict(zip(grid, values, strict=True))
        words = [str(method), *(f"{str(key).rpartition('.')[2]}={flag_value(value)}" for key, value in point.items())]
        row = re.sub(r"[^\w.=+-]+", "_", " ".join(words)).strip("._")[:100] or "run"
        require(row.lower() not in map(str.lower, rows), f"{path}: two rows would share the folder {row}")
        rows[row] = as_flags(settings or {}) + as_flags(point)
    config = study.get("config")
    if config and (path.parent / config).is_file():
        config = str(path.parent / config)
    return Study(config, seeds, as_flags(study.get("settings", {})), rows, _options(study.get("evaluate", {})))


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
