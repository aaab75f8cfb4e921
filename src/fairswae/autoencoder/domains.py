"""What an autoencoder knows about its kind of data."""

import torch
from PIL import Image
from torch import Tensor, nn

from fairswae.autoencoder.reconstruction import BCEPlusL1
from fairswae.data.sets import unit_range
from fairswae.errors import require
from fairswae.reports.figures import image_grid
from fairswae.sliced.sorting import on_host

PAPER_LOSS = BCEPlusL1()


class Pixels:
    """Images with values in [0, 1], of which the decoder gives the logits."""

    @property
    def default_loss(self) -> nn.Module:
        return PAPER_LOSS

    def check(self, values: Tensor, shape: tuple[int, ...]) -> None:
        """Refuse a user's inputs that have another shape or scale."""
        wanted = ", ".join(map(str, ("N", *shape)))
        require(not shape or values.shape[1:] == shape, f"images must have shape ({wanted}), got {tuple(values.shape)}")
        if values.dtype != torch.uint8 and on_host(values) and values.numel():
            low, high = map(float, values.detach().aminmax())
            # Resampling overshoots a little. Far outside is another scale, which would give wrong codes.
            require(low >= -0.25 and high <= 1.25, f"images must be in [0, 1], but range from {low:g} to {high:g}")

    def prepare(self, values: Tensor, dtype: torch.dtype, channels_last: bool) -> Tensor:
        """Stored rows as the encoder takes them."""
        layout = torch.channels_last if channels_last else torch.contiguous_format
        return unit_range(values, dtype).contiguous(memory_format=layout)

    def output(self, raw: Tensor) -> Tensor:
        """The decoder's raw outputs, on the scale of the data."""
        return raw.sigmoid()

    def picture(self, outputs: Tensor, columns: int) -> Image.Image:
        """Outputs side by side."""
        return image_grid(outputs, columns)
