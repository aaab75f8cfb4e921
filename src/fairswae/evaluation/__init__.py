"""Scoring generators of images by class, and comparing them."""

from typing import TYPE_CHECKING

from fairswae._lazy import lazy_exports

if TYPE_CHECKING:
    from fairswae.evaluation.callback import FrechetScores
    from fairswae.evaluation.run import evaluate

__all__ = ["FrechetScores", "evaluate"]

__getattr__ = lazy_exports(__name__, {"callback": ["FrechetScores"], "run": ["evaluate"]})
