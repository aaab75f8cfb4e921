"""Encoders and decoders."""

from fairswae.autoencoder.networks.base import Network, Shapes
from fairswae.autoencoder.networks.paper import PaperDecoder, PaperEncoder
from fairswae.autoencoder.networks.photo import PhotoDecoder, PhotoEncoder
from fairswae.autoencoder.networks.residual import ResidualDecoder, ResidualEncoder
from fairswae.autoencoder.networks.small import FourierDecoder, SmallEncoder
from fairswae.autoencoder.networks.vector import VectorDecoder, VectorEncoder

__all__ = [
    "FourierDecoder",
    "Network",
    "PaperDecoder",
    "PaperEncoder",
    "PhotoDecoder",
    "PhotoEncoder",
    "ResidualDecoder",
    "ResidualEncoder",
    "Shapes",
    "SmallEncoder",
    "VectorDecoder",
    "VectorEncoder",
]
