"""The sliced engine, in plain torch and NumPy.

Every loss is computed in the same way: L directions → a (K, L) matrix of one-dimensional transport costs between
one point cloud and K others → a scalar, by one of `fairswae.objectives`.
"""

from fairswae.sliced.costs import sliced_costs, sliced_wasserstein
from fairswae.sliced.directions import Directions, RandomDirections, SpreadDirections
from fairswae.sliced.multimarginal import barycentric_smw, energy_smw, maximal_smw
from fairswae.sliced.priors import Gaussian, Prior, RadialBall, SampledPrior, Sphere, UniformBall
from fairswae.sliced.probe_slices import ProbeSlices
from fairswae.sliced.slicers import LearnedSlices, RandomFeatures, Slicer

__all__ = [
    "Directions",
    "Gaussian",
    "LearnedSlices",
    "Prior",
    "ProbeSlices",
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
