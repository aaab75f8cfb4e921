"""`evaluate` for models of tables, whose codes are audited."""

import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from fairswae._support.errors import InputError, require
from fairswae._support.files import staged
from fairswae._support.progress import progress
from fairswae._support.seeding import derive_seed
from fairswae.autoencoder.module import FairSWAE
from fairswae.config.specs import Spec, build, describe
from fairswae.data.balancing import hold_out
from fairswae.data.grouped import GroupedData
from fairswae.reports.comparison import Report
from fairswae.tabular.audit.auditor import Auditor
from fairswae.tabular.audit.certificate import MAX_GROUPS, parity_bound
from fairswae.tabular.audit.probes import Inputs
from fairswae.tabular.audit.report import RAW, write_audits
from fairswae.tabular.data.columns import Columns
from fairswae.training.checkpoints.stored_settings import moved_hint


class AuditedRun(NamedTuple):
    """A trained model, as the user named it and as the report does, with the data that its checkpoint names."""

    source: str
    name: str
    checkpoint: str
    model: FairSWAE
    data: Spec | None


def audit_runs(
    runs: Sequence[AuditedRun], output: Path, data: GroupedData | Spec | None, real: Any, split: str, seed: int
) -> Report:
    """Audit the runs and write the report."""
    if real is not None:
        require(
            isinstance(real, str | Path) and not isinstance(data, GroupedData), "for a table, real must be its file"
        )
        spec = data if isinstance(data, dict) else {}
        data = {**spec, "init_args": {**spec.get("init_args", {}), "csv": str(real)}}
    results, failures, raw = [], dict[str, Exception](), dict[str, dict[str, Any]]()
    for label, name, checkpoint, model, stored in progress(runs, "Auditing", leave=False):
        try:
            origin = {"checkpoint": checkpoint, **model.provenance(), "split": split, "max_leak": model.max_leak}
            results.append(_audit(model, _data(data, stored, model), split, seed, raw) | origin | {"name": name})
        except InputError as error:
            failures[label] = error
    _name_apart(results)
    if results:
        with staged(output) as draft:
            write_audits(results, draft)
    return Report([], results, failures)


def _data(given: GroupedData | Spec | None, stored: Spec | None, model: FairSWAE) -> GroupedData:
    if isinstance(given, GroupedData):
        data = given
    else:
        spec, amended = given or {}, stored or {"class_path": "fairswae.data.VectorTable", "init_args": {}}
        require(stored or any(spec.values()), "the checkpoint does not say where its table is. Name it with --data.csv")
        own = amended | {"init_args": amended["init_args"] | spec.get("init_args", {})}
        data = build(spec if "class_path" in spec else own, GroupedData)
    if hasattr(data, "follow"):
        data.compare_with_training(stored)  # type: ignore[attr-defined]
        data.follow(model)
    with moved_hint(describe(data)):
        data.setup()
    require(
        data.row_shape == model.image_shape, f"the model takes rows of {model.image_shape[0]} columns, not this data"
    )
    return data


def _audit(model: FairSWAE, data: GroupedData, split: str, seed: int, raw: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """Probes are fitted on the rows that training saw. Where there are none, half of the others stand in."""
    require(len(data.splits[split]), f"the {split} split has no rows to score")
    parts = [data.splits[name] for name in ("train", "val")[: 1 + (split == "test")]] + [data.splits[split]]
    labels, starts = torch.cat([part.labels for part in parts]), np.cumsum([0, *map(len, parts)])
    test = np.arange(len(labels)) >= starts[-2]
    test[hold_out(labels, 0.5, seed, "audit")[0].numpy() if test.all() else []] = False
    targets = None if parts[-1].targets is None else torch.cat([part.targets for part in parts]).numpy()  # type: ignore[misc]
    auditor = Auditor(data.class_names, labels.numpy(), test, data.target_names, targets, seed)

    def take(indices: np.ndarray) -> torch.Tensor:
        own = (
            torch.from_numpy(indices[(indices >= a) & (indices < a + len(part))] - a)
            for a, part in zip(starts, parts, strict=False)
        )
        return torch.cat([part.take(rows, rows) for part, rows in zip(parts, own, strict=True)]).float()

    columns = model.columns or Columns.plain(math.prod(model.image_shape))
    rows, key = (
        [take(auditor.train), take(auditor.test)],
        f"{data.digest(split)}/{data.target_names}/{len(auditor.train)}",
    )
    original = Inputs(columns, *(side.flatten(1).numpy() for side in rows))
    if key not in raw:
        raw[key] = auditor.of_rows(RAW, original, original)
    generator = torch.Generator().manual_seed(derive_seed(seed, "audit"))
    codes = [model.encode(side, generator).float().numpy() for side in rows]
    require(all(np.isfinite(side).all() for side in codes), "the model has diverged: its codes hold NaN")
    scores = auditor.of_rows("", Inputs(Columns.plain(model.prior.dim), *codes), original)
    bound, labels = None, torch.from_numpy(auditor.labels[auditor.test])
    if split == "test" and model.code_noise and len(auditor.names) <= MAX_GROUPS:  # validation rows steered the run
        means, spread = model.posterior_of_rows(rows[1])
        bound = parity_bound(means, float(spread or 0), labels)
    return scores | {"parity_bound": bound, "raw": raw[key], "data_digest": f"{derive_seed(key):016x}"}


def _name_apart(results: list[dict[str, Any]]) -> None:
    for addition in (lambda result: f", seed {result['seed']}", lambda result: f" ({result['checkpoint']})"):
        counts = Counter(result["name"] for result in results)
        for result in results:
            result["name"] += addition(result) if counts[result["name"]] > 1 else ""
    for result in results:
        result["name"] += f" (unfinished, step {result['step']:,})" if result.get("finished") is False else ""
