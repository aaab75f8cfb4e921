"""A small head that predicts a target from the codes, so that they keep what the user needs."""

import math
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from fairswae._support.errors import InputError, require
from fairswae.autoencoder.networks.base import Shapes, require_sizes
from fairswae.autoencoder.terms.step import Step
from fairswae.sliced.terms import Term

#: Sharpens the head's probabilities towards its decisions, for the parity term.
SHARPNESS = 2.0
MAX_CELLS = 8
#: The fewest training rows in a cell of a class that is divided.
ROWS_PER_CELL = 50


class TargetHead(nn.Module):
    """Its loss is cross-entropy for a target of classes, and the squared error for a standardised number.

    Args:
        weight: Of that loss.
        width: Of its hidden layer.
        parity: The weight, as a multiple of κ₂, of the variance among the groups of the head's mean prediction. That
            loss pulls the groups apart along the very direction in which it matters, and this holds them together.
        snap: Let `max_leak` round each code to the centre of a cell, before it adds more noise. A cell holds the codes
            for which the head predicts one class, about equally surely. So no decision changes.
    """

    snap = False  # for pickles from release 0.2
    centres: Tensor
    #: Of the cells of each class, in the log-probability of that class.
    edges: Tensor
    #: The number of cells of each class, or 0 where codes are not rounded.
    cells: Tensor

    def __init__(self, weight: float = 1.0, width: int = 32, parity: float = 0.0, snap: bool = False) -> None:
        super().__init__()
        require(0 <= weight < math.inf and 0 <= parity < math.inf, "a target's weight and parity must be zero or more")
        require_sizes(width=width)
        self.weight = weight
        self.width = width
        self.parity = parity
        self.snap = snap

    def build(self, shapes: Shapes, outputs: int) -> None:
        """One output stands for a number, and several for classes."""
        self.scale = shapes.code_scale
        self.layers = nn.Sequential(nn.Linear(shapes.latent_dim, self.width), nn.SiLU(), nn.Linear(self.width, outputs))
        if self.snap and outputs > 1:
            self.register_buffer("centres", torch.zeros(outputs, MAX_CELLS, shapes.latent_dim))
            self.register_buffer("edges", torch.zeros(outputs, MAX_CELLS - 1))
            self.register_buffer("cells", torch.zeros(()))

    @property
    def snaps(self) -> bool:
        return "centres" in self._buffers

    def divide(self, codes: Tensor, cells: int) -> None:
        """Cut these noise-free codes into so many equal cells for each predicted class."""
        codes = codes.to(self.centres)
        sureness, classes = self._predicted(codes)
        self.cells.fill_(cells)
        self.edges.fill_(1)  # which no log-probability reaches
        self.centres.zero_()
        for label in classes.unique().tolist():
            own = (classes == label).nonzero()[:, 0]
            parts = own[sureness[own].argsort()].tensor_split(min(cells, max(len(own) // ROWS_PER_CELL, 1)))
            for cell, rows in enumerate(parts):
                self.centres[label, cell] = codes[rows].mean(0)
                if cell:
                    self.edges[label, cell - 1] = sureness[rows[0]]

    def snapped(self, codes: Tensor) -> Tensor:
        """Each code as the centre of its cell, once there are cells."""
        own = codes.to(self.centres)
        sureness, classes = self._predicted(own)
        centres = self.centres[classes, (sureness[:, None] >= self.edges[classes]).sum(1)]
        return torch.where(self.cells > 0, centres + 0 * own, own).to(codes)  # NaN stays NaN

    def _predicted(self, codes: Tensor) -> tuple[Tensor, Tensor]:
        return self.layers(codes / self.scale).log_softmax(1).max(1)

    def forward(self, codes: Tensor, targets: Tensor) -> Tensor:
        """(N,) losses. A target that is NaN is unknown, and costs nothing."""
        guesses = self.layers((codes / self.scale).to(next(self.layers.parameters()))).to(codes.dtype)
        known = targets.nan_to_num()
        if guesses.shape[1] == 1:
            return (guesses[:, 0] - known).square() * ~targets.isnan()
        return functional.cross_entropy(guesses, known.long(), reduction="none") * ~targets.isnan()

    def decisions(self, codes: Tensor) -> Tensor:
        """(N, outputs) soft decisions. Their gradient moves the codes alone, so the head cannot look away."""
        weights = {name: weight.detach() for name, weight in self.layers.named_parameters()}
        guesses = torch.func.functional_call(self.layers, weights, (codes / self.scale).to(weights["0.weight"]))
        guesses = guesses.to(codes.dtype)
        return guesses if guesses.shape[1] == 1 else (SHARPNESS * guesses).softmax(1)


class TargetTerm(Term):
    """The head's mean loss. In a balanced batch rows weigh by `group_sizes`, lest a rare group's be learnt by heart."""

    def __init__(self, head: TargetHead, weight: Any, group_sizes: Tensor | None = None) -> None:
        super().__init__(weight)
        self.head = head
        self.group_sizes = group_sizes

    def forward(self, step: Step) -> Tensor:
        batch = step.batch
        if batch.targets is None:
            raise InputError("this model has a target, so its batches must be (inputs, labels, targets)")
        losses = self.head(step.own_codes, batch.targets.to(step.codes.dtype))
        if batch.classes and self.group_sizes is not None:
            losses = losses * self.group_sizes[batch.labels]
        return step.gather(losses).mean()


class ParityTerm(TargetTerm):
    """The variance among the groups of the head's mean decision."""

    def forward(self, step: Step) -> Tensor:
        return variance_of_means(step.by_class(step.gather(self.head.decisions(step.own_codes))))


def variance_of_means(samples: list[Tensor]) -> Tensor:
    """The variance among the true means of (n, d) samples, summed over d. What chance adds is taken off."""
    means = torch.stack([rows.mean(0) for rows in samples])
    chance = torch.stack([rows.var(0, correction=int(len(rows) > 1)) / len(rows) for rows in samples])
    return (means.var(0, correction=0) - chance.mean(0) * (1 - 1 / len(samples))).sum()
