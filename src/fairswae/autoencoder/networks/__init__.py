"""Encoders and decoders."""

from typing import TYPE_CHECKING

from fairswae._support.exports import lazy_exports

if TYPE_CHECKING:
    from fairswae.autoencoder.networks.base import Network as Network, Shapes as Shapes
    from fairswae.autoencoder.networks.features import FeatureEncoder as FeatureEncoder
    from fairswae.autoencoder.networks.gated import GatedDecoder as GatedDecoder, GatedEncoder as GatedEncoder
    from fairswae.autoencoder.networks.maps import MapDecoder as MapDecoder, MapEncoder as MapEncoder
    from fairswae.autoencoder.networks.paper import PaperDecoder as PaperDecoder, PaperEncoder as PaperEncoder
    from fairswae.autoencoder.networks.photo import PhotoDecoder as PhotoDecoder, PhotoEncoder as PhotoEncoder
    from fairswae.autoencoder.networks.residual import (
        ResidualDecoder as ResidualDecoder,
        ResidualEncoder as ResidualEncoder,
    )
    from fairswae.autoencoder.networks.small import FourierDecoder as FourierDecoder, SmallEncoder as SmallEncoder
    from fairswae.autoencoder.networks.vector import VectorDecoder as VectorDecoder, VectorEncoder as VectorEncoder

__all__, __getattr__ = lazy_exports(__name__)
