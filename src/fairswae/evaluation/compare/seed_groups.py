"""Which runs differ only in their seed, and what to call each such group."""

import json
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from fairswae._support.torch_files import is_url
from fairswae.config.specs import flatten, with_defaults
from fairswae.metrics.bootstrap import Array

PAPER_NAMES = {None: "SWAE", "SMFSWB": "s-MFSWB", "USMFSWB": "us-MFSWB", "ESMFSWB": "es-MFSWB"}
# Settings that change how a run is watched or how fast it goes, but not what it learns.
INCIDENTAL = frozenset(
    {"model.score_samples", "model.compile_networks", "model.channels_last", "data.num_workers"}
    | {"trainer.log_every_n_steps", "trainer.val_check_interval", "trainer.check_val_every_n_epoch"}
    | {"trainer.limit_val_batches", "trainer.deterministic"}
)
# Settings that a label always shows, at its end.
IN_BRACKETS = ("model.decoder.conditional", "sampler", "finished")
MAX_SHOWN = 3


class Run(NamedTuple):
    """One scored candidate."""

    name: str
    settings: dict[str, Any]
    scores: dict[str, Any]
    replicates: dict[str, Array]


def run_name(checkpoint: str | Path, header: dict[str, Any]) -> str:
    """The name of the folder that holds a run's versions, or else of the run folder or the file."""
    path = Path(checkpoint).absolute()
    if is_url(checkpoint):
        return header["name"] or path.stem
    if path.stem not in ("last", "best"):
        return path.stem
    return path.parent.parent.name if path.parent.name.startswith("version_") else path.parent.name


def run_settings(checkpoint: str | Path, header: dict[str, Any], step: int, finished: bool) -> dict[str, Any]:
    """All that shaped the weights apart from the seed, under dotted keys."""
    flat = flatten({part: with_defaults(header[part]) for part in ("model", "data", "trainer")})
    if (flat.get("trainer.max_steps") or 0) > 0:
        flat.pop("trainer.max_epochs", None)
    flat["trainer.overfit_batches"] = flat.get("trainer.overfit_batches") or None  # older runs do not say
    flat |= {"init_from": header.get("init_from"), "finished": None if finished else False}
    flat["step"] = "best" if Path(checkpoint).stem == "best" else step  # each seed has its own best step
    return {key: value for key, value in flat.items() if key not in INCIDENTAL and value is not None}


def method_name(objective: str | None) -> str:
    """An objective's class, as the paper spells it."""
    return PAPER_NAMES.get(objective, str(objective))


def group_runs(runs: Sequence[Run]) -> dict[str, list[Run]]:
    """Runs by the label of their group, in the order first met. Those with a label-given decoder stay together."""
    by_settings: dict[str, list[Run]] = defaultdict(list)
    for run in sorted(runs, key=lambda run: bool(run.scores["conditional"]) != bool(runs[0].scores["conditional"])):
        by_settings[json.dumps(run.settings, sort_keys=True, default=str)].append(run)
    groups = list(by_settings.values())
    names = [_shorten(list(dict.fromkeys(run.name for run in group))) for group in groups]
    labelled: dict[str, list[Run]] = {}
    for name, group in zip(names, groups, strict=True):
        namesakes = [other[0] for other, other_name in zip(groups, names, strict=True) if other_name == name]
        details = _what_differs(group[0], namesakes)
        label = f"{name}: {details}" if details else name
        label += " (label given)" if group[0].scores["conditional"] else ""
        label += " (plain prior)" if "sampler" in group[0].settings else ""
        label += f" (unfinished, step {group[0].scores['step']:,})" if "finished" in group[0].settings else ""
        labelled[f"{label} #{len(labelled) + 1}" if label in labelled else label] = group
    return labelled


def _what_differs(run: Run, namesakes: Sequence[Run]) -> str:
    """A run's own values of the settings that differ. Of many, those are shown that it takes to tell it apart."""
    rivals: dict[str, set[int]] = {}  # each detail, and the namesakes that it rules out
    for key, value in ({"model.objective": None} | run.settings).items():
        is_last_step = value == run.settings.get("trainer.max_steps") or "finished" in run.settings
        if key in IN_BRACKETS or (key == "step" and is_last_step):
            continue
        parent = key.rpartition(".")[0]
        unlike = {
            index
            for index, other in enumerate(namesakes)
            if other.settings.get(parent) == run.settings.get(parent) and other.settings.get(key) != value
        }
        if unlike:
            rivals[method_name(run.scores["objective"]) if key == "model.objective" else _detail(key, value)] = unlike
    needed: list[str] = []
    ruled_out: set[int] = set()
    for detail, unlike in rivals.items():
        if unlike - ruled_out:
            needed.append(detail)
            ruled_out |= unlike
    return ", ".join(rivals if len(rivals) <= MAX_SHOWN else needed + ["…"] * (len(needed) < len(rivals)))


def _detail(key: str, value: Any) -> str:
    short = key.removeprefix("model.").removeprefix("objective.").removeprefix("trainer.")
    if isinstance(value, str) and value.startswith(("fairswae.", "torch.")):
        return f"{short}={value.rpartition('.')[2]}"
    return f"{short}={f'{value:g}' if isinstance(value, float) else str(value)[-40:]}"


def _shorten(parts: list[str]) -> str:
    return ", ".join(parts[:MAX_SHOWN] + ["…"] * (len(parts) > MAX_SHOWN))
