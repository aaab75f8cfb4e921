"""The parts and the uses of `fairswae.FairSWAE`."""

from typing import TYPE_CHECKING

from fairswae._lazy import lazy_exports

if TYPE_CHECKING:
    from fairswae.autoencoder.critic import Critic
    from fairswae.autoencoder.encoding import encode_files
    from fairswae.autoencoder.export import export_onnx
    from fairswae.autoencoder.generating import write_samples
    from fairswae.autoencoder.perceptual import Perceptual
    from fairswae.autoencoder.reconstructing import write_reconstructions
    from fairswae.autoencoder.reconstruction import L1, MSE, BCEPlusL1
    from fairswae.autoencoder.samplers import ClassMixture, Sampler
    from fairswae.autoencoder.target import TargetHead
    from fairswae.autoencoder.translating import write_translations

__all__ = [
    "L1",
    "MSE",
    "BCEPlusL1",
    "ClassMixture",
    "Critic",
    "Perceptual",
    "Sampler",
    "TargetHead",
    "encode_files",
    "export_onnx",
    "write_reconstructions",
    "write_samples",
    "write_translations",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "critic": ["Critic"],
        "encoding": ["encode_files"],
        "export": ["export_onnx"],
        "generating": ["write_samples"],
        "perceptual": ["Perceptual"],
        "reconstructing": ["write_reconstructions"],
        "reconstruction": ["L1", "MSE", "BCEPlusL1"],
        "samplers": ["ClassMixture", "Sampler"],
        "target": ["TargetHead"],
        "translating": ["write_translations"],
    },
)
