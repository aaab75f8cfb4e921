"""Scores: exact Wasserstein, Fréchet and kernel distances, feature extractors, and the paper's F and W."""

from typing import TYPE_CHECKING

from fairswae._support.exports import lazy_exports

if TYPE_CHECKING:
    from fairswae.metrics.class_frechet import ClassFrechetDistance as ClassFrechetDistance
    from fairswae.metrics.exact import squared_wasserstein as squared_wasserstein
    from fairswae.metrics.extractors.base import Extractor as Extractor, ModuleFeatures as ModuleFeatures
    from fairswae.metrics.extractors.huggingface import HuggingFaceFeatures as HuggingFaceFeatures
    from fairswae.metrics.extractors.inception import InceptionFeatures as InceptionFeatures
    from fairswae.metrics.fairness import f_and_w as f_and_w
    from fairswae.metrics.frechet import frechet_distances as frechet_distances
    from fairswae.metrics.kernel import kernel_distances as kernel_distances

__all__, __getattr__ = lazy_exports(__name__)
