"""Scores: exact Wasserstein, Fréchet and kernel distances, feature extractors, and the paper's F and W."""

from typing import TYPE_CHECKING

from fairswae._lazy import lazy_exports

if TYPE_CHECKING:
    from fairswae.metrics.class_frechet import ClassFrechetDistance
    from fairswae.metrics.exact import squared_wasserstein
    from fairswae.metrics.extractors.base import Extractor, ModuleFeatures
    from fairswae.metrics.extractors.huggingface import HuggingFaceFeatures
    from fairswae.metrics.extractors.inception import InceptionFeatures
    from fairswae.metrics.fairness import f_and_w
    from fairswae.metrics.frechet import frechet_distances
    from fairswae.metrics.kernel import kernel_distances

__all__ = [
    "ClassFrechetDistance",
    "Extractor",
    "HuggingFaceFeatures",
    "InceptionFeatures",
    "ModuleFeatures",
    "f_and_w",
    "frechet_distances",
    "kernel_distances",
    "squared_wasserstein",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "class_frechet": ["ClassFrechetDistance"],
        "exact": ["squared_wasserstein"],
        "fairness": ["f_and_w"],
        "extractors.base": ["Extractor", "ModuleFeatures"],
        "frechet": ["frechet_distances"],
        "extractors.huggingface": ["HuggingFaceFeatures"],
        "extractors.inception": ["InceptionFeatures"],
        "kernel": ["kernel_distances"],
    },
)
