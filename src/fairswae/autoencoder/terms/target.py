"""A small head that predicts a target from the latent codes, so that they keep what the user needs."""

import math
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn
from torch.func import functional_call
from torch.nn import functional

from fairswae._support.errors import InputError, require
from fairswae.autoencoder.networks.base import require_sizes
from fairswae.autoencoder.terms.step import Step
from fairswae.parts import Context, Part, Shapes
from fairswae.sliced.terms import Term

#: The inverse temperature that sharpens the head's probabilities towards its decisions, for the parity term.
SHARPNESS = 2.0
MAX_CELLS = 8
#: The fewest training rows in a cell of a class that is divided.
ROWS_PER_CELL = 50


class TargetHead(Part):
    """Its loss is cross-entropy for a target of classes, and the squared error for a standardised number.

    Args:
        weight: The weight of that loss.
        width: The size of its hidden layer.
        parity: The weight, as a multiple of κ₂, of the variance among the groups of the head's mean prediction. That
            loss pulls the groups apart along the very direction in which it matters, and this holds them together.
        snap: Let `max_leak` round each code to the centre of a cell, before it adds more noise. A cell holds the codes
            for which the head predicts one class, about equally surely. So no decision changes.

    Attributes:
        centres: (classes, MAX_CELLS, h) mean codes of the cells.
        edges: (classes, MAX_CELLS − 1) bounds between a class's cells, in the log-probability of that class.
        cells: The number of cells of each class, or 0 while codes are not rounded.
    """

    fitted_state = ("cells", "centres", "edges")
    takes_maps = False
    snap = False  # for pickles of release 0.2
    centres: Tensor
    edges: Tensor
    cells: Tensor

    def __init__(self, weight: float = 1.0, width: int = 32, parity: float = 0.0, snap: bool = False) -> None:
        super().__init__()
        require(0 <= weight < math.inf and 0 <= parity < math.inf, "a target's weight and parity must be zero or more")
        require_sizes(width=width)
        self.weight = weight
        self.width = width
        self.parity = parity
        self.snap = snap

    # Its life in a model. Where the data has no target, it has no layers and no terms.

    def build_layers(self, context: Context) -> None:
        if context.target_names:
            self.build(context.shapes, len(context.target_names))

    def build(self, shapes: Shapes, outputs: int) -> None:
        """Make the layers.

        Args:
            shapes: Give the size and the scale of a code.
            outputs: The number of the target's classes, or 1 if it is a number.
        """
        self.scale = shapes.code_scale
        self.layers = nn.Sequential(nn.Linear(shapes.latent_dim, self.width), nn.SiLU(), nn.Linear(self.width, outputs))
        if self.snap and outputs > 1:
            self.register_buffer("centres", torch.zeros(outputs, MAX_CELLS, shapes.latent_dim))
            self.register_buffer("edges", torch.zeros(outputs, MAX_CELLS - 1))
            self.register_buffer("cells", torch.zeros(()))

    def reset_fit(self) -> None:
        if self.snaps:
            self.cells.zero_()

    def loss_terms(self, context: Context) -> Mapping[str, nn.Module]:
        if not context.target_names:
            return {}
        terms: dict[str, nn.Module] = {"target": TargetTerm(self, self.weight, context.class_sizes)}
        if self.parity and context.fair_weight is not None:
            terms["parity"] = ParityTerm(self, self.parity * context.fair_weight)
        return terms

    def not_transferred(self, source: Mapping[str, Any], context: Context) -> tuple[str, ...]:
        same_target = list(source.get("target_names") or ()) == list(context.target_names)
        return self.fitted_state if same_target else ("",)

    # Predictions

    def forward(self, codes: Tensor, targets: Tensor) -> Tensor:
        """Compute the head's loss.

        Args:
            codes: (N, h) latent codes.
            targets: (N,) class indices or standardised numbers. NaN is unknown, and costs nothing.

        Returns:
            (N,) losses.
        """
        inputs = (codes / self.scale).to(next(self.layers.parameters()))
        predictions = self.layers(inputs).to(codes.dtype)
        is_known = ~targets.isnan()
        targets = targets.nan_to_num()
        if predictions.shape[1] == 1:
            return (predictions[:, 0] - targets).square() * is_known
        return functional.cross_entropy(predictions, targets.long(), reduction="none") * is_known

    def decisions(self, codes: Tensor) -> Tensor:
        """Turn (N, h) codes into (N, outputs) soft decisions. Their gradient moves the codes, and not the head."""
        frozen = {name: weight.detach() for name, weight in self.layers.named_parameters()}
        inputs = (codes / self.scale).to(frozen["0.weight"])
        predictions = functional_call(self.layers, frozen, inputs).to(codes.dtype)
        if predictions.shape[1] == 1:
            return predictions
        return (SHARPNESS * predictions).softmax(1)

    # Quantization

    @property
    def snaps(self) -> bool:
        """Whether it can round codes to cells."""
        return "centres" in self._buffers

    def divide(self, codes: Tensor, cells: int) -> None:
        """Cut the codes of each predicted class into cells of equal size, by the head's confidence.

        Args:
            codes: (N, h) codes without noise.
            cells: The most cells for a class.
        """
        codes = codes.to(self.centres)
        confidence, classes = self._predicted(codes)
        self.cells.fill_(cells)
        self.edges.fill_(1)  # which no log-probability reaches
        self.centres.zero_()
        for label in classes.unique().tolist():
            members = (classes == label).nonzero()[:, 0]
            members = members[confidence[members].argsort()]
            count = min(cells, max(len(members) // ROWS_PER_CELL, 1))
            for cell, rows in enumerate(members.tensor_split(count)):
                self.centres[label, cell] = codes[rows].mean(0)
                if cell:
                    self.edges[label, cell - 1] = confidence[rows[0]]

    def snapped(self, codes: Tensor) -> Tensor:
        """Replace each of (N, h) codes by the centre of its cell, once there are cells."""
        points = codes.to(self.centres)
        confidence, classes = self._predicted(points)
        cells = (confidence[:, None] >= self.edges[classes]).sum(1)
        centres = self.centres[classes, cells] + 0 * points  # NaN stays NaN
        return torch.where(self.cells > 0, centres, points).to(codes)

    def _predicted(self, codes: Tensor) -> tuple[Tensor, Tensor]:
        """The (N,) highest log-probabilities, and their (N,) classes."""
        return self.layers(codes / self.scale).log_softmax(1).max(1)


class TargetTerm(Term):
    """The head's mean loss.

    Args:
        head: What predicts the target.
        weight: The term's weight.
        class_sizes: (K,) relative sizes of the groups. The rows of a balanced batch are weighted by them, lest the
            head overfit a rare group.
    """

    def __init__(self, head: TargetHead, weight: Any, class_sizes: Tensor | None = None) -> None:
        super().__init__(weight)
        self.head = head
        self.class_sizes = class_sizes

    def forward(self, step: Step) -> Tensor:
        batch = step.batch
        if batch.targets is None:
            raise InputError("this model has a target, so its batches must be (inputs, labels, targets)")
        losses = self.head(step.local_codes, batch.targets.to(step.codes.dtype))
        if batch.classes and self.class_sizes is not None:
            losses = losses * self.class_sizes[batch.labels]
        return step.gather(losses).mean()


class ParityTerm(TargetTerm):
    """A penalty for demographic parity: the variance among the groups of the head's mean decision."""

    def forward(self, step: Step) -> Tensor:
        decisions = step.gather(self.head.decisions(step.local_codes))
        return variance_of_means(step.by_class(decisions))


def variance_of_means(samples: list[Tensor]) -> Tensor:
    """An unbiased estimate of the variance among the true means of K samples of shape (nₖ, d), summed over d."""
    means = torch.stack([rows.mean(0) for rows in samples])
    squared_errors = torch.stack([rows.var(0, correction=int(len(rows) > 1)) / len(rows) for rows in samples])
    variance = means.var(0, correction=0)
    bias = squared_errors.mean(0) * (1 - 1 / len(samples))
    return (variance - bias).sum()
