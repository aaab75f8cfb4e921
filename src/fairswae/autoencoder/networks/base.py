"""What the shipped networks share."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from fairswae._support.errors import require
from fairswae._support.precision import no_autocast
from fairswae.parts import Shapes as Shapes

MAX_WIDTH = 16_384


class Network(nn.Module):
    """Base of the encoders and decoders that size themselves. A subclass makes its layers in `build`.

    An encoder maps (N, C, H, W) floats in [0, 1] to (N, h) latent codes. A decoder maps codes to (N, C, H, W)
    *logits*; if `conditional` is true, it also takes (N,) class indices. Any `nn.Module` that does the
    same for fixed shapes serves as well.

    An encoder with a `code_stride` of s gives maps instead: (N, h, ⌈H / s⌉, ⌈W / s⌉) codes, for images of any size.
    Its decoder turns each place of a map into s × s pixels.
    """

    def build(self, shapes: Shapes) -> None:
        """Make the layers. `FairSWAE` calls this once, when it first sees the data."""
        raise NotImplementedError


class CodeLayer(nn.Linear):
    """An encoder's last layer, kept out of mixed precision: codes of three digits would tie."""

    def forward(self, features: Tensor) -> Tensor:
        with no_autocast(features.device):
            return super().forward(features.to(self.weight.dtype))


class FlattenPixels(nn.Module):
    """Flatten pixel by pixel, which needs no copy of channels-last features or of their gradient."""

    def forward(self, features: Tensor) -> Tensor:
        return features.permute(0, 2, 3, 1).flatten(1)


class UpsampleConv(nn.Conv2d):
    """Nearest-neighbour upsampling by 2 and a 3 × 3 convolution, as one transposed convolution: 4/9 of the work.

    Args:
        inputs: The channels that come in.
        outputs: The channels that go out.
        padding: Of the convolution.
    """

    def __init__(self, inputs: int, outputs: int, padding: int = 1) -> None:
        super().__init__(inputs, outputs, 3, padding=padding)
        self.crop = 2 - padding

    def forward(self, features: Tensor) -> Tensor:
        # A pixel becomes a 2 × 2 block, so its footprint is the sum of four shifted kernels.
        kernel = functional.pad(self.weight.flip(2, 3).transpose(0, 1), (1, 1, 1, 1))
        kernel = kernel[:, :, 1:] + kernel[:, :, :-1]
        kernel = kernel[..., 1:] + kernel[..., :-1]
        if not self.weight.is_contiguous():
            kernel = kernel.contiguous(memory_format=torch.channels_last)
        return functional.conv_transpose2d(features, kernel, self.bias, stride=2, padding=self.crop)


def enlarged(features: Tensor, factor: int) -> Tensor:
    """Upsample (N, C, H, W) features by bilinear interpolation, which leaves neither a checkerboard nor blocks."""
    return functional.interpolate(features, scale_factor=factor, mode="bilinear")


def top_left(features: Tensor, height: int, width: int) -> Tensor:
    """Crop (N, C, H, W) features. Unlike a slice, this leaves an exported graph no doubt about the size."""
    return functional.pad(features, (0, width - features.shape[3], 0, height - features.shape[2]))


def one_hot(labels: Tensor, classes: int, dtype: torch.dtype) -> Tensor:
    """Encode labels as indicators. Unlike torch's function, this reads no value back from the device.

    Args:
        labels: (N,) class indices.
        classes: K.
        dtype: Of the result.

    Returns:
        (N, K) zeros and ones.
    """
    return (labels[:, None] == torch.arange(classes, device=labels.device)).to(dtype)


def require_sizes(limit: int = MAX_WIDTH, **sizes: int) -> None:
    """Check a network's size settings.

    Args:
        limit: The largest that any may be.
        sizes: The settings, by the names that a message calls them.
    """
    for name, size in sizes.items():
        require(1 <= size <= limit, f"a network's {name} must be 1 to {limit:,}, got {size}")
