"""Opening candidates, scoring them, and writing the report."""

import tempfile
import warnings
from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path

from torch import nn

from fairswae._support.errors import InputError, require
from fairswae._support.files import staged, write_json
from fairswae.autoencoder.module import MAX_SCORE_SAMPLES
from fairswae.config.specs import Spec
from fairswae.data.images.base import ImageData
from fairswae.evaluation.candidates.base import OF_CHECKPOINTS, Candidate
from fairswae.evaluation.candidates.checkpoints import Checkpoint
from fairswae.evaluation.candidates.features import FeatureRows
from fairswae.evaluation.candidates.sources import Source, Sources, listed, name_apart, open_images
from fairswae.evaluation.compare.scorer import Scorer
from fairswae.evaluation.real.choice import Real, real_data
from fairswae.evaluation.real.spaces import are_precomputed, choose_space
from fairswae.evaluation.real.workers import choose_devices
from fairswae.evaluation.scores.family import ScoreFamily, as_family
from fairswae.evaluation.scores.labels import LabelScores
from fairswae.reports.comparison import Report
from fairswae.reports.gallery import earlier_figures, write_figures
from fairswae.reports.page import write_page
from fairswae.reports.tables import FIELDS, write_tables
from fairswae.tabular.audit.runs import AuditedRun, audit_runs

SAMPLERS = ("own", "prior", "both")


def evaluate(
    checkpoints: Sources,
    output: str | Path,
    *,
    real: Real | None = None,
    features: str | nn.Module = "inception",
    inception_weights: str | Path | None = None,
    samples: int | None = None,
    sampler: str = "own",
    prior_samples: int | None = None,
    split: str = "test",
    seed: int = 0,
    data: ImageData | Spec | None = None,
    devices: int = 1,
    accelerator: str = "auto",
    allow: Sequence[str] = (),
    scores: Sequence[ScoreFamily | str] = (),
) -> Report:
    """Score generators and write a report on them. The arguments are those of `fairswae evaluate`.

    The result's `results` are as in metrics.json. A candidate that cannot be scored goes into its `failures`.
    Models of tables get the audit of `fairswae.audit_codes` in place of the scores of images.

    Args:
        checkpoints: One candidate, a list of them, or a dict of them by name. Each is a path as on the command
            line, a tensor, an array or a list of Pillow's images, or a function that is given n and returns n
            images. Images that were asked for by class come as a pair, (images, labels).
        real: A folder or a table, a DataModule, (images, labels), or a dict of each class's images.
        features: As on the command line, or an `Extractor`, or a module as for `ModuleFeatures`. With "precomputed",
            the candidates and `real` are (N, f) arrays, pairs (features, labels), or .npy or .npz files of those.
        data: To score on, instead of each checkpoint's own: a DataModule, or `{"class_path": …, "init_args": …}`.
            With no `class_path`, the arguments replace those of each checkpoint's data, or say how to read `real`.
        scores: More families of scores, or the import paths of their classes.
    """
    require(split in ("test", "val", "train"), f"split must be test, val or train, got {split!r}")
    require(sampler in SAMPLERS, f"sampler must be own, prior or both, got {sampler!r}")
    require(
        prior_samples is None or 1 <= prior_samples <= MAX_SCORE_SAMPLES,
        f"--prior-samples must be 1 to {MAX_SCORE_SAMPLES:,}",
    )
    output, places = Path(output).expanduser(), choose_devices(devices, accelerator)
    _check_output(output)
    sources = list(listed(checkpoints))
    families = _families(scores)
    open_checkpoint = partial(Checkpoint, allow=allow, device=places[0], prior_samples=prior_samples)
    are_features = are_precomputed(features)
    candidates, failures = _open(sources, FeatureRows if are_features else open_images, open_checkpoint, sampler)
    if runs := [one for one in candidates if isinstance(one, Checkpoint) and one.model.domain.is_audited]:
        require(split != "train", "a table's codes are audited on rows that training did not see: test or val")
        mixed = InputError("this is no checkpoint of a table's model, and cannot be in a report with one")
        failures |= {one.source: mixed for one in candidates if one not in runs}
        audited = [AuditedRun(one.source, one.name, one.origin["checkpoint"], one.model, one.data) for one in runs]
        report = audit_runs(audited, output, data, real, split, seed)
        return report._replace(failures=failures | report.failures)
    against = real_data(real, data, split, are_features)
    with closing(choose_space(features, inception_weights, places)) as space:
        require(samples is None or 2 <= samples <= space.max_samples, f"--samples must be 2 to {space.max_samples:,}")
        if not candidates:
            return Report([], [], failures)
        if caveat := space.prepare().get("features_caveat"):  # without its extractor, nothing can be scored
            warnings.warn(caveat, stacklevel=1)
        scorer = Scorer(space, against, split, samples, seed, families)
        sections, results = scorer.run(candidates)
    failures |= scorer.failures
    report = Report(sections, results, {label: failures[label] for label, _, _ in sources if label in failures})
    if sections:
        with staged(output, earlier_figures(output / "figures")) as draft:
            write_json(draft / "metrics.json", report.results)
            write_tables(report, draft)
            write_page(report, write_figures(report, draft / "figures"), draft / "report.html")
    return report


def _families(given: Sequence[ScoreFamily | str]) -> list[ScoreFamily]:
    families = list(map(as_family, [given] if isinstance(given, str | ScoreFamily) else given))
    keys = [*FIELDS, *OF_CHECKPOINTS, "name", "settings", "reference", "expected", *LabelScores.scores]
    for key in (key for family in families for key in family.scores):
        require(key not in keys, f"the name {key!r} is in use: call that score something else")
        keys.append(key)
    return families


def _open(
    sources: Sequence[tuple[str, Source, str | None]],
    open_rows: Callable[[str, Source], Candidate | None],
    open_checkpoint: Callable[[str], Checkpoint],
    sampler: str,
) -> tuple[list[Candidate], dict[str, Exception]]:
    """The candidates, and why the other sources give none."""
    candidates: list[Candidate] = []
    failures, nameless = {}, []
    for label, source, name in sources:
        try:
            candidate = open_rows(label, source) or open_checkpoint(label)
        except Exception as error:
            failures[label] = error
            continue
        candidate.name = name or candidate.name
        if isinstance(candidate, Checkpoint):
            plain = candidate.with_plain_prior()
            candidates += dict.fromkeys({"own": [candidate], "prior": [plain], "both": [candidate, plain]}[sampler])
        else:
            candidates.append(candidate)
            candidate.settings = {"source": candidate.name}
            nameless += [candidate] * (isinstance(source, str) and not name)
    name_apart(nameless, [candidate.name for candidate in candidates if candidate not in nameless])
    return candidates, failures


def _check_output(output: Path) -> None:
    """Find out now, not after an hour, that the report cannot be written."""
    require(not (output / "last.ckpt").exists(), f"{output} is a run folder with a metrics.json of its own")
    try:
        nearest = next(folder for folder in (output / "figures", output, *output.absolute().parents) if folder.exists())
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(f"cannot write to {output}: {error.strerror}") from error
