"""The paper's two summaries of K distances."""

import torch
from numpy.typing import ArrayLike

from fairswae._support.errors import require
from fairswae.objectives import mean_pairwise_gap


def f_and_w(distances: ArrayLike) -> tuple[float, float]:
    """F, the mean absolute difference between two of the distances, and W, their mean.

    >>> f_and_w([1.0, 2.0, 6.0])
    (3.3333333333333335, 3.0)
    """
    values = torch.as_tensor(distances, dtype=torch.float64, device="cpu")
    require(values.ndim == 1 and len(values) > 0, f"distances must have shape (K,), got {tuple(values.shape)}")
    return float(mean_pairwise_gap(values)), float(values.mean())
