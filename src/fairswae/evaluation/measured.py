"""What scoring something gives."""

from typing import Any, NamedTuple

import numpy as np

from fairswae.metrics.bootstrap import Array


class Measured(NamedTuple):
    """Scores as in metrics.json, the bootstrap replicates of some, and what the pictures need of single images."""

    scores: dict[str, Any]
    replicates: dict[str, Array]
    details: dict[str, np.ndarray]

    def joined(self, other: "Measured") -> "Measured":
        return Measured(self.scores | other.scores, self.replicates | other.replicates, self.details | other.details)
