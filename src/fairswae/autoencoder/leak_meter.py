"""Measuring how well a quick probe finds the group in a model's latent codes."""

import torch
from torch import Tensor

from fairswae._support.errors import require
from fairswae._support.precision import full_precision
from fairswae._support.seeding import seeded
from fairswae.autoencoder.model import Autoencoder
from fairswae.data.balancing import at_most, hold_out
from fairswae.data.grouped import GroupedData
from fairswae.data.sets import RowSet
from fairswae.metrics.leak import Coded, Leak, quick_leak

#: The most rows of a split that are measured on.
MAX_ROWS = 24_000


class LeakMeter:
    """Encodes some training rows and some held-out ones once, and probes them with the model's noise as it is then.

    Every rank works all of it out alike.

    Args:
        model: Its encoder is run now, and its noise at each measurement.
        data: Gives the rows.
        split: The name of the held-out split.

    Attributes:
        names: Of the groups.
        train: The encoder's outputs for the training rows, and their groups.
    """

    def __init__(self, model: Autoencoder, data: GroupedData, split: str) -> None:
        self._model = model
        self.names = data.class_names
        self.train = self._encoded(data.splits["train"], data.batch_size)
        self._held_out = self._encoded(data.splits[split], data.batch_size)
        searched, fresh = hold_out(self._held_out.labels, 0.5, "fresh rows")
        self._searched = Coded(self._held_out.codes[searched], self._held_out.labels[searched])
        self._fresh = Coded(self._held_out.codes[fresh], self._held_out.labels[fresh])

    def on_all(self) -> Leak:
        """The leak on all held-out rows."""
        return self._probe(self._held_out)

    def on_searched_half(self) -> Leak:
        """The leak on the half of them by which a search steers."""
        return self._probe(self._searched)

    def on_fresh_half(self) -> Leak:
        """The leak on the other half."""
        return self._probe(self._fresh, self._searched)

    def _encoded(self, rows: RowSet, batch_size: int) -> Coded:
        chosen = torch.arange(len(rows))
        if len(rows) > MAX_ROWS:
            per_group = max(MAX_ROWS // len(self.names), 1)
            chosen = at_most(rows.labels, [per_group] * len(self.names), "leak")
        if not len(chosen):
            return Coded(torch.zeros(0, self._model.encoder_width), rows.labels[chosen])
        with full_precision(self._model.device):
            batches = (rows.take(indices, indices) for indices in chosen.split(batch_size))
            outputs = torch.cat([self._model.encoder_outputs(batch).float().cpu() for batch in batches])
        require(outputs.isfinite().all(), "training diverged: the codes are NaN or infinite")
        return Coded(outputs, rows.labels[chosen])

    def _noisy(self, outputs: Tensor) -> Tensor:
        """The noise is drawn on the CPU, so that all devices measure alike."""
        posterior = self._model.add_noise(outputs.to(self._model.device))
        return posterior.cpu().sample().float()

    def _probe(self, *held_out: Coded) -> Leak:
        with seeded("leak"), torch.no_grad(), full_precision(torch.device("cpu")):
            return quick_leak(self._noisy, len(self.names), self.train, *held_out)
