"""Images as data: folders, label tables and torch Datasets."""

from fairswae.formats.images.reading import Picture, open_image

__all__ = ["Picture", "open_image"]
