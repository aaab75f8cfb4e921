"""DataModules that serve class-balanced batches."""

from typing import TYPE_CHECKING

from fairswae._support.exports import lazy_exports

if TYPE_CHECKING:
    from fairswae.data.grouped import GroupedData as GroupedData
    from fairswae.data.images.base import ImageData as ImageData
    from fairswae.data.images.folder import ImageFolder as ImageFolder
    from fairswae.data.images.from_dataset import FromDataset as FromDataset
    from fairswae.data.published.cifar10 import CIFAR10 as CIFAR10
    from fairswae.data.published.digits import MNIST as MNIST, Digits as Digits
    from fairswae.data.published.stl10 import STL10 as STL10
    from fairswae.data.sets import ImageSet as ImageSet, TensorImages as TensorImages
    from fairswae.tabular.data.columns import Columns as Columns
    from fairswae.tabular.data.sources import ADULT as ADULT
    from fairswae.tabular.data.table import VectorTable as VectorTable

__all__, __getattr__ = lazy_exports(__name__)
