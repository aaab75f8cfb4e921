"""Scoring candidates one after another, and writing the report."""

import json
import sys
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import torch
from torch import nn

from fairswae.autoencoder.module import MAX_SCORE_SAMPLES
from fairswae.config.specs import Spec, build, unsaved_parts
from fairswae.data.images.base import ImageData
from fairswae.errors import InputError, require
from fairswae.evaluation.candidates import Candidate
from fairswae.evaluation.checkpoints import Checkpoint
from fairswae.evaluation.protocol import Protocol
from fairswae.evaluation.sections import build_section
from fairswae.evaluation.seed_groups import Run
from fairswae.evaluation.spaces import Space, choose_space
from fairswae.evaluation.workers import choose_devices
from fairswae.files import write_json
from fairswae.reports.comparison import Report, printable
from fairswae.reports.figures import image_grid
from fairswae.reports.page import write_page
from fairswae.reports.tables import write_tables
from fairswae.torch_files import is_url

SHOWN_SAMPLES = 50


def evaluate(
    checkpoints: str | Path | Sequence[str | Path],
    output: str | Path,
    *,
    features: str | nn.Module = "inception",
    inception_weights: str | Path | None = None,
    samples: int | None = None,
    prior_samples: int | None = None,
    split: str = "test",
    seed: int = 0,
    data: ImageData | Spec | None = None,
    devices: int = 1,
    accelerator: str = "auto",
    allow: Sequence[str] = (),
) -> Report:
    """Score checkpoints and write a report on them. The arguments are those of `fairswae evaluate`.

    The result's `results` are as in metrics.json. A checkpoint that cannot be scored goes into its `failures`.

    Args:
        features: As on the command line, or an `Extractor`, or a module as for `ModuleFeatures`.
        data: To score on, instead of each checkpoint's own: a DataModule, or `{"class_path": …, "init_args": …}`.
            With no `class_path`, the arguments replace those of each checkpoint's data.
    """
    require(split in ("test", "val"), f"split must be test or val, got {split!r}")
    require(
        prior_samples is None or 1 <= prior_samples <= MAX_SCORE_SAMPLES,
        f"--prior-samples must be 1 to {MAX_SCORE_SAMPLES:,}",
    )
    output, places = Path(output).expanduser(), choose_devices(devices, accelerator)
    _check_output(output)
    sources = list(_expand([checkpoints] if isinstance(checkpoints, str | Path) else checkpoints))
    failures: dict[str, Exception] = {}
    with closing(choose_space(features, inception_weights, places)) as space:
        require(samples is None or 2 <= samples <= space.max_samples, f"--samples must be 2 to {space.max_samples:,}")
        scorer = _Scorer(space, split, samples, seed, data)
        for number, source in enumerate(sources, 1):
            print(printable(f"[{number}/{len(sources)}] {source}"), file=sys.stderr)
            try:
                candidate = Checkpoint(source, allow, places[0], prior_samples)
            except Exception as error:
                failures[source] = error
                continue
            if caveat := space.prepare().get("features_caveat"):  # without its extractor, nothing can be scored
                warnings.warn(caveat, stacklevel=1)
            try:
                scorer.score(candidate)
            except Exception as error:
                failures[source] = error
    sections = [build_section(protocol, runs) for protocol, runs in scorer.sections.values() if runs]
    report = Report(sections, scorer.results, failures)
    if sections:
        write_json(output / "metrics.json", report.results, keep_old=True)
        write_tables(report, output)
        write_page(report, output / "report.html")
    return report


class _Scorer:
    """Scores candidates, and sorts them by the data that they were scored on."""

    def __init__(self, space: Space, split: str, samples: int | None, seed: int, data: ImageData | Spec | None) -> None:
        self.space, self.split, self.samples, self.seed, self.given_data = space, split, samples, seed, data
        self.sections: dict[tuple[str, ...], tuple[Protocol, list[Run]]] = {}
        self.results: list[dict[str, Any]] = []
        self._last_data: dict[str, ImageData] = {}

    def score(self, candidate: Candidate) -> None:
        data, settings = self._data(candidate.data), candidate.settings
        key = (data.digest(self.split), *data.class_names)
        if key not in self.sections:
            self.sections[key] = Protocol(data, self.split, self.space, self.samples, self.seed), []
        protocol, runs = self.sections[key]
        own = candidate.own_scores(data, self.split, self.seed)
        images = candidate.images(protocol.samples, self.seed)
        scores, replicates = protocol.score(images, printable(candidate.name))
        pictures = {}
        if all(run.settings != settings for run in runs):  # the report shows the first run of each group
            pictures = candidate.own_pictures()
            pictures["samples"] = image_grid(images.take(torch.arange(min(SHOWN_SAMPLES, images.size))), 10)
        self.results.append(candidate.origin | own.scores | scores | {"settings": settings})
        runs.append(Run(candidate.name, settings, self.results[-1], replicates | own.replicates, pictures))

    def _data(self, stored: Spec | None) -> ImageData:
        data = self.given_data
        if not isinstance(data, ImageData):
            spec = _merged(stored, data or {})
            key = json.dumps(spec, sort_keys=True, default=str)
            data = self._last_data[key] if key in self._last_data else build(spec, ImageData)
            self._last_data = {key: data}
        if not data.splits:
            data.prepare_data()
            data.setup()
        return data


def _merged(stored: Spec | None, given: Spec) -> Spec:
    """The stored data with the given arguments, unless another class is given."""
    if "class_path" in given:
        return given
    if not stored or unsaved_parts(stored):
        raise InputError("it does not say how to find its data. Name the data with --data CONFIG")
    return stored | {"init_args": stored["init_args"] | given.get("init_args", {})}


def _expand(sources: Sequence[str | Path]) -> Iterator[str]:
    """A folder of runs, or of folders of runs, stands for all of them."""
    for source in sources:
        folder = Path(source).expanduser()
        runs = []
        if not is_url(source) and folder.is_dir() and not (folder / "last.ckpt").exists():
            runs = [found.parent for depth in ("*", "*/*") for found in folder.glob(f"{depth}/last.ckpt")]
        runs.sort(key=lambda run: (run.parent, len(run.name), run.name))
        yield from map(str, runs) if runs else [str(source)]


def _check_output(output: Path) -> None:
    """Find out now, not after an hour, that the report cannot be written."""
    require(not (output / "last.ckpt").exists(), f"{output} is a run folder with a metrics.json of its own")
    try:
        nearest = next(folder for folder in (output, *output.absolute().parents) if folder.exists())
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(f"cannot write to {output}: {error.strerror}") from error
