"""Scores: exact Wasserstein distances, and the paper's F and W."""

from typing import TYPE_CHECKING

from fairswae._lazy import lazy_exports

if TYPE_CHECKING:
    from fairswae.metrics.exact import squared_wasserstein
    from fairswae.metrics.fairness import f_and_w

__all__ = ["f_and_w", "squared_wasserstein"]

__getattr__ = lazy_exports(__name__, {"exact": ["squared_wasserstein"], "fairness": ["f_and_w"]})
