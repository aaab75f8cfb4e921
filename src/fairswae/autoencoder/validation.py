"""The training loss on a validation split, and sliced estimates of F and W."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor, nn
from torch.func import functional_call

from fairswae._support.seeding import seeded
from fairswae.autoencoder.record import SplitRecord
from fairswae.autoencoder.terms.decoded import CriticTerm
from fairswae.autoencoder.terms.step import Step, run_terms, weighted_sum
from fairswae.sliced import SpreadDirections
from fairswae.sliced.terms import CodeStep, FairTerm, SlicedTerm, Slices

DIRECTIONS = 256


class ValidationLoss:
    """Runs the sliced terms once, on all of a split's codes, and averages the others over its batches.

    A critic's are left out, since they judge a moving opponent.
    """

    def __init__(self, terms: Mapping[str, nn.Module], slices: Slices) -> None:
        self._terms = {name: term for name, term in terms.items() if not isinstance(term, CriticTerm)}
        self._sliced = {name: term for name, term in terms.items() if isinstance(term, SlicedTerm | FairTerm)}
        self._slices = replace(
            slices, directions=SpreadDirections(DIRECTIONS), objective=nn.Identity(), warp=None, unshrinking=None
        )
        self._sums: Counter[str] = Counter()
        self._rows: Counter[str] = Counter()

    def add(self, step: Step, number: int) -> None:
        """A split comes in order, so a batch may lack classes. A term that gives NaN for it does without that batch."""
        terms = {name: _Forgetful(term) for name, term in self._terms.items() if name not in self._sliced}
        with seeded("validation", device=step.codes.device):
            parts = run_terms(terms, step, 0, number)
        for name, part in parts.items():
            if part.isfinite():
                self._sums[name] += float(part) * step.batch.total  # type: ignore[assignment]
                self._rows[name] += step.batch.total

    def result(self, record: SplitRecord) -> tuple[float, list[float]]:
        """The loss, and each scored class's distance to the prior along straight slices."""
        device, classes = self._slices.prior.anchor.device, record.class_codes()
        scored = torch.tensor([label for label, name in enumerate(record.names) if name in record.members])
        labels = scored.repeat_interleave(torch.tensor(list(map(len, classes))))
        codes = partial(CodeStep, torch.cat(classes).to(device), labels.to(device))
        with seeded("validation", device=device):
            costs = straight = codes(replace(self._slices, slicer=None)).costs
            if self._slices.slicer is not None:
                costs = codes(self._slices).costs
            step = codes(lambda _: costs._replace(classes=_of_all_classes(costs.classes, record)))
            parts = {name: float(part) for name, part in run_terms(self._sliced, step, 0, 0).items()}
        parts |= {name: total / self._rows[name] for name, total in self._sums.items()}
        return float(weighted_sum(self._terms, parts)), straight.classes.mean(1).tolist()


def _of_all_classes(costs: Tensor, record: SplitRecord) -> Tensor:
    """An objective may count on every class. One that is too rare to score stands at the mean of the others."""
    rows = dict(zip(record.members, costs, strict=True))
    return costs if len(rows) == len(record.names) else torch.stack([rows.get(n, costs.mean(0)) for n in record.names])


class _Forgetful(nn.Module):
    """A term that works on copies of its buffers, so that validation rows leave no trace in training."""

    def __init__(self, term: nn.Module) -> None:
        super().__init__()
        self.term = term

    def forward(self, step: Step) -> Tensor:
        return functional_call(self.term, {name: value.clone() for name, value in self.term.named_buffers()}, (step,))
