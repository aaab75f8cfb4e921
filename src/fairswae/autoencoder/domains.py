"""What an autoencoder knows about its kind of data."""

from typing import Any

import numpy as np
import torch
from PIL import Image
from torch import Tensor, nn

from fairswae.autoencoder.reconstruction import BCEPlusL1, Huber
from fairswae.data.sets import unit_range
from fairswae.data.vectors.columns import Columns
from fairswae.errors import require
from fairswae.formats.images import as_picture, fit_picture
from fairswae.sliced.sorting import on_host

PAPER_LOSS = BCEPlusL1()


class Pixels:
    """Images with values in [0, 1], of which the decoder gives the logits."""

    noun = "images"

    @property
    def default_loss(self) -> nn.Module:
        return PAPER_LOSS

    def shapes(self, row: tuple[int, ...]) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """Of what the encoder takes, and of what the decoder gives."""
        return row, row

    def accept(self, values: Any, shape: tuple[int, ...]) -> Tensor:
        """A user's inputs as stored rows. Pillow's images are fitted, and others of another shape or scale refused."""
        pictures = values if isinstance(values, list | tuple) else [values]
        if pictures and all(isinstance(picture, Image.Image) for picture in pictures):
            values = np.stack([fit_picture(as_picture(picture), shape) for picture in pictures])  # type: ignore[arg-type]
        values = torch.as_tensor(values)
        wanted = ", ".join(map(str, ("N", *shape)))
        require(not shape or values.shape[1:] == shape, f"images must have shape ({wanted}), got {tuple(values.shape)}")
        if values.dtype != torch.uint8 and on_host(values) and values.numel():
            low, high = map(float, values.detach().aminmax())
            # Resampling overshoots a little. Far outside is another scale, which would give wrong codes.
            require(low >= -0.25 and high <= 1.25, f"images must be in [0, 1], but range from {low:g} to {high:g}")
        return values

    def prepare(self, values: Tensor, dtype: torch.dtype, channels_last: bool) -> Tensor:
        """Stored rows as the encoder takes them."""
        layout = torch.channels_last if channels_last else torch.contiguous_format
        return unit_range(values, dtype).contiguous(memory_format=layout)

    def wanted(self, inputs: Tensor) -> Tensor:
        """The part of the encoder's inputs that the decoder should give back."""
        return inputs

    def output(self, raw: Tensor) -> Tensor:
        """The decoder's raw outputs, on the scale of the data."""
        return raw.sigmoid()


class Vectors:
    """Rows of a table. The networks see them as the features that its `Columns` make."""

    noun = "rows"

    def __init__(self, columns: Columns) -> None:
        self.columns, self.default_loss = columns, Huber(len(columns.names))

    def shapes(self, row: tuple[int, ...]) -> tuple[tuple[int, ...], tuple[int, ...]]:
        return (self.columns.width,), (self.columns.rebuilt,)

    def accept(self, values: Any, shape: tuple[int, ...]) -> Tensor:
        """A tensor holds stored rows already. Anything else is read as a table."""
        if not isinstance(values, Tensor):
            return torch.from_numpy(np.array(self.columns.rows(values), np.float32))
        require(values.shape[1:] == shape, f"rows must have shape (N, {shape[0]}), got {tuple(values.shape)}")
        require(not on_host(values) or not values.isinf().any(), "the rows hold an infinite value")
        return values

    def prepare(self, values: Tensor, dtype: torch.dtype, channels_last: bool) -> Tensor:
        return self.columns(values).to(dtype)

    def wanted(self, inputs: Tensor) -> Tensor:
        return inputs[:, : self.columns.rebuilt]

    def output(self, raw: Tensor) -> Tensor:
        return self.columns.invert(raw)
