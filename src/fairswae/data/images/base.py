"""The base of the image DataModules."""

from fairswae.data.grouped import GroupedData


class ImageData(GroupedData):
    """Rows that are (C, H, W) images, as bytes or as floats in [0, 1]. A subclass defines `read`."""

    noun = "images"

    @property
    def image_shape(self) -> tuple[int, int, int]:
        """(C, H, W), known after `setup`."""
        channels, height, width = self.row_shape or (0, 0, 0)
        return channels, height, width

    def row_size(self) -> str:
        channels, height, width = self.row_shape
        return f"{height}×{width} pixels, " + {1: "grey", 3: "colour"}.get(channels, f"{channels} channels")
