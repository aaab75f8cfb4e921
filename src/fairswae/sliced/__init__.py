"""The sliced engine: directions → a K × L cost matrix. Plain torch and NumPy."""

from fairswae.sliced.costs import sliced_costs, sliced_wasserstein
from fairswae.sliced.directions import Directions, RandomDirections, SpreadDirections
from fairswae.sliced.multimarginal import barycentric_smw, energy_smw, maximal_smw
from fairswae.sliced.priors import Gaussian, Prior, RadialBall, SampledPrior, Sphere, UniformBall
from fairswae.sliced.slicers import LearnedSlices, RandomFeatures, Slicer

__all__ = [
    "Directions",
    "Gaussian",
    "LearnedSlices",
    "Prior",
    "RadialBall",
    "RandomDirections",
    "RandomFeatures",
    "SampledPrior",
    "Slicer",
    "Sphere",
    "SpreadDirections",
    "UniformBall",
    "barycentric_smw",
    "energy_smw",
    "maximal_smw",
    "sliced_costs",
    "sliced_wasserstein",
]
