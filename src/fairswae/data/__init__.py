"""DataModules that serve class-balanced batches."""

from typing import TYPE_CHECKING

from fairswae._lazy import lazy_exports

if TYPE_CHECKING:
    from fairswae.data.grouped import GroupedData
    from fairswae.data.images.base import ImageData
    from fairswae.data.images.folder import ImageFolder
    from fairswae.data.images.from_dataset import FromDataset
    from fairswae.data.published.cifar10 import CIFAR10
    from fairswae.data.published.digits import MNIST, Digits
    from fairswae.data.published.stl10 import STL10
    from fairswae.data.sets import ImageSet, TensorImages
    from fairswae.data.vectors.columns import Columns
    from fairswae.data.vectors.sources import ADULT
    from fairswae.data.vectors.table import VectorTable

__all__ = [
    "ADULT",
    "CIFAR10",
    "MNIST",
    "STL10",
    "Columns",
    "Digits",
    "FromDataset",
    "GroupedData",
    "ImageData",
    "ImageFolder",
    "ImageSet",
    "TensorImages",
    "VectorTable",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "grouped": ["GroupedData"],
        "images.base": ["ImageData"],
        "images.folder": ["ImageFolder"],
        "images.from_dataset": ["FromDataset"],
        "published.cifar10": ["CIFAR10"],
        "published.digits": ["MNIST", "Digits"],
        "published.stl10": ["STL10"],
        "sets": ["ImageSet", "TensorImages"],
        "vectors.columns": ["Columns"],
        "vectors.sources": ["ADULT"],
        "vectors.table": ["VectorTable"],
    },
)
