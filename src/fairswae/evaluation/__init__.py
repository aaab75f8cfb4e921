"""Scoring generators of images by class, and comparing them."""

from typing import TYPE_CHECKING

from fairswae._support.exports import lazy_exports

if TYPE_CHECKING:
    from fairswae.evaluation.callback import FrechetScores as FrechetScores
    from fairswae.evaluation.run import evaluate as evaluate
    from fairswae.evaluation.scores.family import ScoreFamily as ScoreFamily
    from fairswae.reports.scores import Score as Score

__all__, __getattr__ = lazy_exports(__name__)
