"""DataModules that serve class-balanced batches."""

from typing import TYPE_CHECKING

from fairswae._lazy import lazy_exports

if TYPE_CHECKING:
    from fairswae.data.digits import MNIST, Digits
    from fairswae.data.folder import ImageFolder
    from fairswae.data.module import ImageData

__all__ = ["MNIST", "Digits", "ImageData", "ImageFolder"]

__getattr__ = lazy_exports(
    __name__, {"digits": ["MNIST", "Digits"], "folder": ["ImageFolder"], "module": ["ImageData"]}
)
