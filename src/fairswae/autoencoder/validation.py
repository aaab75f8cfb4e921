"""The training loss on a validation split, and sliced estimates of F and W."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import torch
from torch import Tensor, nn
from torch.func import functional_call

from fairswae._support.seeding import seeded
from fairswae.autoencoder.record import SplitRecord
from fairswae.autoencoder.terms.step import Step, run_terms, weighted_sum
from fairswae.sliced import SpreadDirections
from fairswae.sliced.terms import CodeStep, FairTerm, SlicedTerm, Slices

DIRECTIONS = 256


class ValidationLoss:
    """Runs the sliced terms once, on all of a split's codes, and averages the others over its batches.

    Args:
        terms: The terms of the training loss, by name. Those that are not `in_validation` are left out.
        slices: How training measures the sliced costs.
    """

    def __init__(self, terms: Mapping[str, nn.Module], slices: Slices) -> None:
        self._terms = {name: term for name, term in terms.items() if getattr(term, "in_validation", True)}
        self._sliced = {name: term for name, term in terms.items() if isinstance(term, SlicedTerm | FairTerm)}
        # Any objective has the classes measured. The recorded codes are warped already, and too many to shrink.
        self._slices = replace(
            slices, directions=SpreadDirections(DIRECTIONS), objective=nn.Identity(), warp=None, unshrinking=None
        )
        self._sums: dict[str, float] = defaultdict(float)
        self._rows: dict[str, int] = defaultdict(int)

    def add(self, step: Step, number: int) -> None:
        """Run the terms that are not sliced on one batch.

        A split comes in order, so a batch may lack classes. A term that gives NaN for it does without that batch.

        Args:
            step: The batch's tensors.
            number: The batch's number, from which the terms' random draws follow.
        """
        terms = {name: _Stateless(term) for name, term in self._terms.items() if name not in self._sliced}
        with seeded("validation", device=step.codes.device):
            values = run_terms(terms, step, 0, number)
        for name, value in values.items():
            if value.isfinite():
                self._sums[name] += float(value) * step.batch.total
                self._rows[name] += step.batch.total

    def result(self, record: SplitRecord) -> tuple[float, list[float]]:
        """Given the merged record, return the loss, and each scored class's distance along straight slices."""
        device = self._slices.prior.anchor.device
        classes = record.class_codes()
        scored = torch.tensor([label for label, name in enumerate(record.names) if name in record.members])
        sizes = torch.tensor([len(codes) for codes in classes])
        codes = torch.cat(classes).to(device)
        labels = scored.repeat_interleave(sizes).to(device)

        with seeded("validation", device=device):
            straight = CodeStep(codes, labels, replace(self._slices, slicer=None)).costs
            costs = straight
            if self._slices.slicer is not None:
                costs = CodeStep(codes, labels, self._slices).costs
            costs = costs._replace(classes=_with_unscored_classes(costs.classes, record))
            sliced = run_terms(self._sliced, CodeStep(codes, labels, lambda _: costs), 0, 0)

        values = {name: float(value) for name, value in sliced.items()}
        values |= {name: total / self._rows[name] for name, total in self._sums.items()}
        return float(weighted_sum(self._terms, values)), straight.classes.mean(1).tolist()


def _with_unscored_classes(costs: Tensor, record: SplitRecord) -> Tensor:
    """An objective may count on every class. One that is too rare to score stands at the mean of the others."""
    if len(record.members) == len(record.names):
        return costs
    rows = dict(zip(record.members, costs, strict=True))
    return torch.stack([rows.get(name, costs.mean(0)) for name in record.names])


class _Stateless(nn.Module):
    """A term that works on copies of its buffers, so that validation rows leave no trace in training."""

    def __init__(self, term: nn.Module) -> None:
        super().__init__()
        self.term = term

    def forward(self, step: Step) -> Tensor:
        copies = {name: value.clone() for name, value in self.term.named_buffers()}
        return functional_call(self.term, copies, (step,))
