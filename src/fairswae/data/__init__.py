"""DataModules that serve class-balanced batches."""

from typing import TYPE_CHECKING

from fairswae._lazy import lazy_exports

if TYPE_CHECKING:
    from fairswae.data.cifar import CIFAR10
    from fairswae.data.datasets import FromDataset
    from fairswae.data.digits import MNIST, Digits
    from fairswae.data.folder import ImageFolder
    from fairswae.data.module import ImageData
    from fairswae.data.stl import STL10

__all__ = ["CIFAR10", "MNIST", "STL10", "Digits", "FromDataset", "ImageData", "ImageFolder"]

__getattr__ = lazy_exports(
    __name__,
    {
        "cifar": ["CIFAR10"],
        "datasets": ["FromDataset"],
        "digits": ["MNIST", "Digits"],
        "folder": ["ImageFolder"],
        "module": ["ImageData"],
        "stl": ["STL10"],
    },
)
