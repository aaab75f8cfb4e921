"""The parts and the uses of `fairswae.FairSWAE`."""

from typing import TYPE_CHECKING

from fairswae._lazy import lazy_exports

if TYPE_CHECKING:
    from fairswae.autoencoder.encoding import encode_files
    from fairswae.autoencoder.export import export_onnx
    from fairswae.autoencoder.generating import write_samples
    from fairswae.autoencoder.reconstruction import L1, MSE, BCEPlusL1

__all__ = ["L1", "MSE", "BCEPlusL1", "encode_files", "export_onnx", "write_samples"]

__getattr__ = lazy_exports(
    __name__,
    {
        "encoding": ["encode_files"],
        "export": ["export_onnx"],
        "generating": ["write_samples"],
        "reconstruction": ["L1", "MSE", "BCEPlusL1"],
    },
)
