"""Scoring candidates on even terms, and sorting them by the real images that they were scored on."""

import math
import sys
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from fairswae._support.errors import require
from fairswae.data.balancing import permutation
from fairswae.data.grouped import lowered
from fairswae.data.images.base import ImageData
from fairswae.data.images.chunks import CHUNK, Images
from fairswae.evaluation.candidates.base import Candidate
from fairswae.evaluation.candidates.checkpoints import Checkpoint
from fairswae.evaluation.candidates.labels import match
from fairswae.evaluation.compare.equal_footing import Terms, at_most, even_out, evening_notes
from fairswae.evaluation.compare.sections import build_section
from fairswae.evaluation.compare.seed_groups import Run
from fairswae.evaluation.real.data import StoredData
from fairswae.evaluation.real.protocol import Protocol
from fairswae.evaluation.real.spaces import Space
from fairswae.evaluation.scores.family import Measured, ScoreFamily
from fairswae.reports.comparison import Chart, Scores, Section, printable
from fairswae.reports.pictures import image_rows

COLUMNS, ROWS = 8, 10


class Scored(NamedTuple):
    """A candidate with its outcome."""

    candidate: Candidate
    protocol: Protocol
    images: Images
    measured: Measured


class Scorer:
    """Scores candidates. One that fails goes into `failures`, and has no effect on the others."""

    def __init__(
        self,
        space: Space,
        real: StoredData,
        split: str,
        samples: int | None,
        seed: int,
        families: Sequence[ScoreFamily],
    ) -> None:
        self.space = space
        self.real = real
        self.split = split
        self.samples = samples
        self.seed = seed
        self.families = families
        self.failures: dict[str, Exception] = {}
        self._protocols: dict[tuple[object, ...], Protocol] = {}

    def run(self, candidates: Sequence[Candidate]) -> tuple[list[Section], list[Scores]]:
        """The report's sections, and the scores in the candidates' order."""
        alive, self._native = list(candidates), self.real.free_shape()
        free_shape = self._native and at_most(self._native, self.space.longest_side)
        # Images alone, with no --real, are compared with the data of the first checkpoint.
        self._fallback = next((candidate.data for candidate in alive if candidate.data), None)
        self.real.names = lowered((self._fallback or {}).get("init_args", {}).get("rename"))
        done: dict[Candidate, Scored] = {}
        terms: Terms | None = None
        while alive and terms != (wanted := even_out(alive, free_shape)):
            terms = wanted
            done, self._limited = {}, set[tuple[str, ...]]()
            if self.real.place:  # faults in the real images are nobody's failure, and end the evaluation
                self._protocol(self.real.get(None, terms.shape), terms.most)
            for candidate in sorted(alive, key=lambda candidate: candidate.size or math.inf):
                print(printable(f"[{len(done) + 1}/{len(alive)}] {candidate.source}"), file=sys.stderr)
                try:
                    done[candidate] = self._score(candidate, terms)
                except Exception as error:
                    self.failures[candidate.source] = error
                    alive.remove(candidate)
                    if even_out(alive, free_shape) != terms:
                        break
                finally:
                    candidate.rest()
        scored = [done[candidate] for candidate in alive]
        protocols = dict.fromkeys(one.protocol for one in scored)
        sections = [self._section([one for one in scored if one.protocol is own], terms) for own in protocols]
        return sections, [one.measured.scores for one in scored]

    def _score(self, candidate: Candidate, terms: Terms) -> Scored:
        is_model = isinstance(candidate, Checkpoint)
        has_data = is_model or self.real.place or self._fallback or self.real.is_named
        require(has_data, f"{candidate.source} needs real images to be compared with: add --real FOLDER_OR_TABLE")
        data = self.real.get(candidate.data if is_model else self._fallback, terms.shape)
        if candidate.size:  # these come first, and limit only what is scored on their data
            self._limited.add(self._identity(data))
        protocol = self._protocol(data, terms.count_for(candidate) if self._identity(data) in self._limited else None)
        own = Measured({}, {}, {})
        if isinstance(candidate, Checkpoint) and not self.real.place:
            own = candidate.own_scores(data, self._split(data), self.seed)
        elif isinstance(candidate, Checkpoint) and candidate.knows(data):
            own = candidate.own_scores(self.real.get(None, candidate.shape), self._split(data), self.seed)
        images = _with_real_labels(candidate, candidate.images(protocol.samples, self.seed, protocol.shape), protocol)
        origin = {"source": candidate.source, "name": candidate.name} | candidate.origin
        facts = {"available_images": candidate.size, "settings": candidate.settings}
        measured = Measured(origin, {}, {}).joined(own).joined(protocol.score(images, printable(candidate.name)))
        return Scored(candidate, protocol, images, measured.joined(Measured(facts, {}, {})))

    def _split(self, data: ImageData) -> str:
        """Real images that have no splits are used whole, under the name of the test split."""
        return "test" if self.split == "train" and not len(data.splits["train"]) else self.split

    def _identity(self, data: ImageData) -> tuple[str, ...]:
        return data.digest(self._split(data)), *data.class_names

    def _protocol(self, data: ImageData, limit: int | None) -> Protocol:
        key = (*self._identity(data), limit)
        if key not in self._protocols:
            new = Protocol(
                data, self._split(data), self.space, self.samples, self.seed, limit, self.real.place, self.families
            )
            # A limit above the count that is wanted makes no difference.
            self._protocols[key] = self._protocols.setdefault((*key[:-1], "samples", new.samples), new)
        return self._protocols[key]

    def _section(self, scored: Sequence[Scored], terms: Terms | None) -> Section:
        protocol = scored[0].protocol
        runs = [Run(one.candidate.name, one.candidate.settings, *one.measured[:2]) for one in scored]

        def pictures(run: Run, worst_class: str | None) -> dict[str, Chart]:
            candidate, _, images, measured = next(one for one in scored if one.measured.scores is run.scores)
            try:
                return sample_pictures(protocol, images, measured, worst_class) | candidate.own_pictures()
            finally:
                candidate.rest()

        assert terms
        notes = evening_notes(protocol, [one.candidate for one in scored], terms, self._native)
        own = dict.fromkeys(f"{one.candidate.name}: {note}." for one in scored for note in one.candidate.notes)
        return build_section(protocol, runs, pictures, [*own, *notes])


def _with_real_labels(candidate: Candidate, images: Images, protocol: Protocol) -> Images:
    """The images, with their labels as indices into the scored classes, or with none if none is such a class."""
    if images.labels is None or not protocol.has_classes:
        return images._replace(labels=None)
    names = [name for name in candidate.label_names if name]
    found, remark = match(names, candidate.label_kind, protocol.all_names)
    if remark and candidate.label_kind != "classes":  # a run with other classes has a note of its own
        candidate.tell(remark)
    scored = {name: index for index, name in enumerate(protocol.names)}
    meant = {
        name: scored.get(protocol.all_names[k], -1) for name, k in zip(names, found.tolist(), strict=True) if k >= 0
    }
    labels = torch.tensor([meant.get(name, -1) for name in candidate.label_names])[images.labels]
    return images._replace(labels=labels if (labels >= 0).any() else None)


def sample_pictures(protocol: Protocol, images: Images, measured: Measured, worst: str | None) -> dict[str, Chart]:
    """The class that is served worst, samples by class, and copies if there are any."""
    if not protocol.space.sees_images:
        return {}
    details, names, charts = measured.details, protocol.names, {}
    if worst is not None:
        rows = (protocol.labels == names.index(worst)).nonzero()[:COLUMNS, 0]
        pairs = [("real", protocol.real.take(rows)), ("nearest\ngenerated", _take(images, details["nearest"][rows]))]
        caption = f"Real images of “{worst}”, each above the generated image that is nearest to it."
        charts["worst_class"] = Chart(caption, partial(image_rows, pairs, f"Class {worst}"))
    if measured.scores["copies"]:
        shown = permutation(len(details["copies"]), "shown copies")[:COLUMNS].numpy()
        originals = protocol.copy_check.searched.take(torch.from_numpy(details["originals"][shown]))
        pairs = [("generated", _take(images, details["copies"][shown])), ("nearest\nreal", originals)]
        caption = "Generated images that count as copies, each above its original."
        charts["copies"] = Chart(caption, partial(image_rows, pairs, "Copies"))
    order = permutation(images.size, "shown samples").numpy()
    if images.labels is not None or "classified" in details:
        by_class = details["classified"] if images.labels is None else images.labels.numpy()
        labels = list(range(min(len(names), ROWS)))
        if worst is not None and names.index(worst) not in labels:
            labels[-1] = names.index(worst)
        titles, chosen = (
            [names[k] for k in labels],
            [order[by_class[order] == k][:COLUMNS] for k in labels],
        )
        which = "the classifier takes them for" if images.labels is None else "was asked for"
        caption = f"Generated images, chosen at random and sorted by the class that {which}."
    else:
        titles, chosen, caption = ["generated"], [order[:COLUMNS]], "Generated images, chosen at random."
    if sum(map(len, chosen)):
        samples = _take(images, np.concatenate(chosen)).split([len(rows) for rows in chosen])
        charts["samples"] = Chart(caption, partial(image_rows, list(zip(titles, samples, strict=True)), "Samples"))
    return charts


def _take(images: Images, rows: np.ndarray) -> Tensor:
    """In one pass from front to back."""
    wanted, places = np.unique(rows, return_inverse=True)
    return torch.cat([images.take(chunk) for chunk in torch.from_numpy(wanted).split(CHUNK)])[places]
