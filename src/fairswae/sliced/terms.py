"""What a term of the loss is, and the two sliced ones: codes → slices → costs → a number."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from fairswae._support.errors import require
from fairswae._support.precision import no_autocast
from fairswae.parts import Context, Part, logged_name
from fairswae.sliced.aiming import Aims
from fairswae.sliced.directions import Directions
from fairswae.sliced.priors import Prior
from fairswae.sliced.probe_slices import ProbeSlices
from fairswae.sliced.shrinking import Unshrinking
from fairswae.sliced.slicers import Slicer

LINEAR = Slicer()


class Term(Part):
    """A part that is itself one term of the loss. A subclass defines `forward`.

    Any module with such a `forward` serves as a term too, but only a `Part` has the other stages of a life.

    Args:
        weight: Scales it in the total loss. Its value is logged unscaled.

    Attributes:
        in_validation: Whether it counts towards `val/loss`. One that judges a moving opponent should not.
    """

    in_validation: bool = True

    def __init__(self, weight: float = 1.0) -> None:
        super().__init__()
        self.weight = weight

    def loss_terms(self, context: Context) -> Mapping[str, nn.Module]:
        return {logged_name(self): self}

    def forward(self, step: Any) -> Tensor:
        """Reduce one `Step` to a scalar."""
        raise NotImplementedError


class FunctionTerm(Term):
    """A function of the step as a term, for a part that has several or whose weight changes.

    Args:
        function: A `Step` → a scalar.
        weight: Scales it in this step's loss.
        in_validation: Whether it counts towards `val/loss`.
    """

    def __init__(self, function: Callable[[Any], Tensor], weight: float, in_validation: bool = True) -> None:
        super().__init__(weight)
        self.function = function
        self.in_validation = in_validation

    def forward(self, step: Any) -> Tensor:
        return self.function(step)


class Costs(NamedTuple):
    """One step's transport costs from the prior."""

    #: (L,) costs of all codes together.
    pooled: Tensor
    #: (K, L) costs of each class's codes.
    classes: Tensor
    #: (K,) costs of each class along the direction that is aimed at it, if there is one.
    aimed: Tensor | None = None


class CodeStep:
    """The latent codes of a whole batch, whose sliced costs are measured when they are first asked for.

    Args:
        codes: (N, h) latent codes.
        labels: (N,) class indices.
        measure: The step → its costs.
        runs: K, if the batch is known to be K equal runs of one class each. Otherwise 0.
    """

    def __init__(self, codes: Tensor, labels: Tensor, measure: Callable[["CodeStep"], Costs], runs: int = 0) -> None:
        self.codes = codes
        self.labels = labels
        self._measure = measure
        self._runs = runs

    def by_class(self, rows: Tensor) -> list[Tensor]:
        """Split (N, ...) values into one (nₖ, ...) tensor for each of the K classes in the batch."""
        if self._runs:
            return list(rows.chunk(self._runs))
        _, sizes = self.labels.unique(return_counts=True)
        order = self.labels.argsort(stable=True)
        return list(rows[order].split(sizes.tolist()))

    @property
    def classes(self) -> Tensor:
        """The (K,) labels of the tensors that `by_class` gives."""
        if self._runs:
            return self.labels[:: len(self.labels) // self._runs]
        return self.labels.unique()

    @cached_property
    def costs(self) -> Costs:
        """The costs, which both sliced terms share."""
        with no_autocast(self.codes.device):
            return self._measure(self)


@dataclass
class Slices:
    """Measures a step's costs, all along one draw of directions.

    Attributes:
        prior: What the codes are compared with.
        directions: Draws the directions.
        p: The order of the costs.
        slicer: Lifts the codes first, or has a probe aim the classes' slices. None gives straight ones.
        objective: What the classes' costs are for. With none, they are not measured.
        warp: A map of the codes that preserves the prior. The classes are measured after it.
        unshrinking: Corrects for the bias of small batches.
        aims: Adds a direction for each class.
    """

    prior: Prior
    directions: Directions
    p: float
    slicer: Slicer | None = None
    objective: nn.Module | None = None
    warp: Callable[[Tensor], Tensor] | None = None
    unshrinking: Unshrinking | None = None
    aims: Aims | None = None

    def __call__(self, step: CodeStep) -> Costs:
        """Measure all codes together, and each class's."""
        codes = step.codes
        classes = []
        if self.objective is not None:
            codes = self.warp(codes) if self.warp else codes
            classes = step.by_class(codes)
        pooled = self._unshrunk([step.codes], torch.mean)
        classes = self._unshrunk(classes, self.objective or torch.mean)

        if isinstance(self.slicer, ProbeSlices):
            costs = LINEAR.costs(self.prior, pooled, self.directions, self.p)
            class_costs = costs[1:]
            if classes:  # ranking among recent codes leaves these little bias to undo
                class_costs = self.slicer.class_costs(self.prior, codes, step.labels, step.classes, self.p)
        else:
            costs = (self.slicer or LINEAR).costs(self.prior, pooled + classes, self.directions, self.p)
            class_costs = costs[1:]

        aimed = None
        if self.aims is not None and classes:
            aimed = self.aims(self.prior, classes, step.classes, self.p)
        return Costs(costs[0], class_costs, aimed)

    def _unshrunk(self, clouds: list[Tensor], objective: Callable[[Tensor], Tensor]) -> list[Tensor]:
        if self.unshrinking is None:
            return clouds
        return self.unshrinking(clouds, objective, self.prior, self.directions, self.p)


class SlicedTerm(Term):
    """SW_p^p from the prior to all codes together: the regularizer of a SWAE (Kolouri et al., 2019)."""

    def forward(self, step: CodeStep) -> Tensor:
        return step.costs.pooled.mean()


class FairTerm(Term):
    """An objective of the classes' costs (Nguyen et al., 2025), plus the mean of any aimed ones.

    Args:
        objective: (K, L) costs → a scalar.
        weight: κ₂.
    """

    def __init__(self, objective: nn.Module, weight: Any = 1.0) -> None:
        super().__init__(weight)
        self.objective = objective

    def forward(self, step: CodeStep) -> Tensor:
        value = self.objective(step.costs.classes)
        require(value.ndim == 0, "an objective must reduce the (K, L) costs to one number")
        if step.costs.aimed is None:
            return value
        return value + step.costs.aimed.mean()
