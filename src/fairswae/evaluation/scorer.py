"""Scoring candidates on even terms, and sorting them by the real images that they were scored on."""

import math
import sys
from collections.abc import Sequence
from typing import NamedTuple

from fairswae.data.images.base import ImageData
from fairswae.data.images.chunks import Images
from fairswae.errors import require
from fairswae.evaluation.candidates import Candidate
from fairswae.evaluation.checkpoints import Checkpoint
from fairswae.evaluation.evening import Terms, at_most, even_out, evening_notes
from fairswae.evaluation.measured import Measured
from fairswae.evaluation.pictures import sample_pictures
from fairswae.evaluation.protocol import Protocol
from fairswae.evaluation.real_data import StoredData
from fairswae.evaluation.sections import build_section
from fairswae.evaluation.seed_groups import Run
from fairswae.evaluation.spaces import Space
from fairswae.reports.comparison import Chart, Scores, Section, printable


class Scored(NamedTuple):
    """A candidate with its outcome."""

    candidate: Candidate
    protocol: Protocol
    images: Images
    measured: Measured


class Scorer:
    """Scores candidates. One that fails goes into `failures`, and has no effect on the others."""

    def __init__(self, space: Space, real: StoredData, split: str, samples: int | None, seed: int) -> None:
        self.space, self.real, self.split, self.samples, self.seed = space, real, split, samples, seed
        self.failures: dict[str, Exception] = {}
        self._protocols: dict[tuple[object, ...], Protocol] = {}

    def run(self, candidates: Sequence[Candidate]) -> tuple[list[Section], list[Scores]]:
        """The report's sections, and the scores in the candidates' order."""
        alive, self._native = list(candidates), self.real.free_shape()
        free_shape = self._native and at_most(self._native, self.space.longest_side)
        # Images alone, with no --real, are compared with the data of the first checkpoint.
        self._fallback = next((candidate.data for candidate in alive if candidate.data), None)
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
            own = candidate.own_scores(data, self.split, self.seed)
        elif isinstance(candidate, Checkpoint) and candidate.knows(data):
            own = candidate.own_scores(self.real.get(None, candidate.shape), self.split, self.seed)
        images = candidate.images(protocol.samples, self.seed, protocol.shape)
        origin = {"source": candidate.source, "name": candidate.name} | candidate.origin
        facts = {"available_images": candidate.size, "settings": candidate.settings}
        measured = Measured(origin, {}, {}).joined(own).joined(protocol.score(images, printable(candidate.name)))
        return Scored(candidate, protocol, images, measured.joined(Measured(facts, {}, {})))

    def _identity(self, data: ImageData) -> tuple[str, ...]:
        return data.digest(self.split), *data.class_names

    def _protocol(self, data: ImageData, limit: int | None) -> Protocol:
        key = (*self._identity(data), limit)
        if key not in self._protocols:
            new = Protocol(data, self.split, self.space, self.samples, self.seed, limit, self.real.place)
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
        return build_section(protocol, runs, pictures, list(notes))
