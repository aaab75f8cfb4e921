"""What a term of the loss is, and the two sliced ones: codes → slices → costs → a number."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from fairswae._support.errors import require
from fairswae._support.precision import no_autocast
from fairswae.sliced.aiming import Aims
from fairswae.sliced.directions import Directions
from fairswae.sliced.priors import Prior
from fairswae.sliced.shrinking import Unshrinking
from fairswae.sliced.slicers import Slicer

LINEAR = Slicer()


class Term(nn.Module):
    """A part of the loss: one step's tensors → one number. Any module with such a `forward` serves as well."""

    def __init__(self, weight: float = 1.0) -> None:
        super().__init__()
        #: Scales it in the total. The number is logged unscaled.
        self.weight = weight

    def forward(self, step: Any) -> Tensor:
        raise NotImplementedError


class Costs(NamedTuple):
    """Transport costs from the prior along L directions: (L,) of all codes together, and (K, L) of each class's."""

    pooled: Tensor
    classes: Tensor
    #: (K,) of each class's along a direction of its own, if slices are aimed.
    aimed: Tensor | None = None


class CodeStep:
    """The (N, h) `codes` and (N,) `labels` of a whole batch. Their `costs` are measured when first asked for.

    Args:
        runs: The equal runs of one class each that the batch is made of, if that is known.
    """

    def __init__(self, codes: Tensor, labels: Tensor, measure: Callable[["CodeStep"], Costs], runs: int = 0) -> None:
        self.codes = codes
        self.labels = labels
        self._measure = measure
        self._runs = runs

    def by_class(self, rows: Tensor) -> list[Tensor]:
        """Values of every row, split into those of each class that is in the batch."""
        if self._runs:
            return list(rows.chunk(self._runs))
        return list(rows[self.labels.argsort(stable=True)].split(self.labels.unique(return_counts=True)[1].tolist()))

    @property
    def classes(self) -> Tensor:
        """The label of each part that `by_class` gives."""
        return self.labels[:: len(self.labels) // self._runs] if self._runs else self.labels.unique()

    @cached_property
    def costs(self) -> Costs:
        with no_autocast(self.codes.device):
            return self._measure(self)


@dataclass
class Slices:
    """Measures a step's costs, all along one draw of directions."""

    prior: Prior
    directions: Directions
    p: float
    slicer: Slicer | None = None
    #: What the classes' costs are for. With none, they are not measured.
    objective: nn.Module | None = None
    #: A map of the codes that leaves the prior as it is. The classes are measured after it.
    warp: Callable[[Tensor], Tensor] | None = None
    unshrinking: Unshrinking | None = None
    aims: Aims | None = None

    def __call__(self, step: CodeStep) -> Costs:
        pooled = [step.codes]
        classes = [] if self.objective is None else step.by_class(self.warp(step.codes) if self.warp else step.codes)
        if self.unshrinking is not None:
            pooled = self.unshrinking(pooled, torch.mean, self.prior, self.directions, self.p)
            classes = self.unshrinking(classes, self.objective or torch.mean, self.prior, self.directions, self.p)
        slicer = LINEAR if self.slicer is None else self.slicer
        costs = slicer.costs(self.prior, pooled + classes, self.directions, self.p)
        aimed = self.aims(self.prior, classes, step.classes, self.p) if self.aims is not None and classes else None
        return Costs(costs[0], costs[1:], aimed)


class SlicedTerm(Term):
    """The sliced distance from the prior to all codes together."""

    def forward(self, step: CodeStep) -> Tensor:
        return step.costs.pooled.mean()


class FairTerm(Term):
    """An objective of the classes' costs, plus the mean of any aimed ones."""

    def __init__(self, objective: nn.Module, weight: Any = 1.0) -> None:
        super().__init__(weight)
        self.objective = objective

    def forward(self, step: CodeStep) -> Tensor:
        value = self.objective(step.costs.classes)
        require(value.ndim == 0, "an objective must reduce the (K, L) costs to one number")
        return value if step.costs.aimed is None else value + step.costs.aimed.mean()
