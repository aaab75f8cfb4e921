"""Features that were computed elsewhere. They pass through an evaluation as images of one line, (N, 1, 1, f)."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from fairswae._support.errors import require
from fairswae.data.images.decoding import Shape
from fairswae.evaluation.candidates.image_sets import StoredImages, is_labelled
from fairswae.evaluation.candidates.labels import as_names
from fairswae.formats.images.features import read_features


class FeatureRows(StoredImages):
    """An (N, f) array or tensor, a pair of that and its labels, or a file of either."""

    def __init__(self, source: str, given: Any) -> None:
        super().__init__(source)
        rows, labels = given if is_labelled(given) else (given, None)
        if isinstance(given, str | os.PathLike):
            rows, labels = read_features(Path(given).expanduser())
        if isinstance(rows, Tensor):
            rows = rows.detach().float().cpu().numpy()
        is_matrix = isinstance(rows, np.ndarray) and rows.ndim == 2 and rows.shape[1] and rows.dtype.kind in "iuf"
        require(is_matrix, f"{source} must be an (N, f) array of numbers, since the features are precomputed")
        self._rows = rows
        self._count(len(rows))
        self.width = rows.shape[1]
        self.names = None if labels is None else as_names(labels, len(rows), source)
        if self.names:
            self.label(self.names)

    def read(self, rows: np.ndarray, shape: Shape) -> Tensor:
        require(self.width == shape[2], f"{self.source} has {self.width:,} features, and the real set {shape[2]:,}")
        values = torch.from_numpy(self._rows[rows].astype(np.float32))
        require(values.isfinite().all(), f"there is NaN or infinity in {self.source}")
        return values[:, None, None]
