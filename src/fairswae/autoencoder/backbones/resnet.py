"""A frozen ResNet (He et al., 2016) that is rebuilt from its weights alone, so that a checkpoint can hold it."""

import re
from collections.abc import Mapping

import torch
from torch import Tensor, nn
from torch.nn import functional


class ResNet(nn.Module):
    """A ResNet down to a sixteenth of the image, with each BatchNorm folded into its convolution.

    Args:
        weights: Under timm's names, with the (3, 1, 1) `mean` and `spread` of the pixels that it expects. The layers
            follow from their shapes, so opening it runs no other library.

    Attributes:
        width: The channels of its output.
    """

    mean: Tensor
    spread: Tensor

    def __init__(self, weights: Mapping[str, Tensor]) -> None:
        super().__init__()
        self.register_buffer("mean", weights["mean"].clone())
        self.register_buffer("spread", weights["spread"].clone())
        self.conv1 = _convolution(weights, "conv1", stride=2)
        self.layer1 = _stage(weights, "layer1", stride=1)
        self.layer2 = _stage(weights, "layer2", stride=2)
        self.layer3 = _stage(weights, "layer3", stride=2)
        last = "conv3" if "layer3.0.conv3.weight" in weights else "conv2"
        self.width = len(weights[f"layer3.0.{last}.weight"])

    def forward(self, images: Tensor) -> Tensor:
        """Turn (N, 1 or 3, H, W) images in [0, 1] into (N, width, H / 16, W / 16) features."""
        features = self.conv1((images - self.mean) / self.spread).relu_()
        features = functional.max_pool2d(features, 3, 2, 1)
        return self.layer3(self.layer2(self.layer1(features)))


class _Block(nn.Module):
    """A basic or a bottleneck block, whichever the weights are of."""

    def __init__(self, weights: Mapping[str, Tensor], name: str, stride: int) -> None:
        super().__init__()
        self.conv3: nn.Conv2d | None
        if f"{name}.conv3.weight" in weights:
            self.conv1 = _convolution(weights, f"{name}.conv1", 1)
            self.conv2 = _convolution(weights, f"{name}.conv2", stride)
            self.conv3 = _convolution(weights, f"{name}.conv3", 1)
        else:
            self.conv1 = _convolution(weights, f"{name}.conv1", stride)
            self.conv2 = _convolution(weights, f"{name}.conv2", 1)
            self.conv3 = None
        self.downsample = nn.Sequential()
        if f"{name}.downsample.0.weight" in weights:
            self.downsample.append(_convolution(weights, f"{name}.downsample.0", stride))

    def forward(self, features: Tensor) -> Tensor:
        residual = self.conv2(self.conv1(features).relu_())
        if self.conv3 is not None:
            residual = self.conv3(residual.relu_())
        return residual.add_(self.downsample(features)).relu_()


def _stage(weights: Mapping[str, Tensor], name: str, stride: int) -> nn.Sequential:
    """All blocks under a name. The first has the stride."""
    count = sum(bool(re.fullmatch(rf"{name}\.\d+\.conv1\.weight", key)) for key in weights)
    first = _Block(weights, f"{name}.0", stride)
    return nn.Sequential(first, *(_Block(weights, f"{name}.{index}", 1) for index in range(1, count)))


def _convolution(weights: Mapping[str, Tensor], name: str, stride: int) -> nn.Conv2d:
    weight = weights[f"{name}.weight"]
    outputs, inputs, kernel = weight.shape[:3]
    layer = nn.Conv2d(inputs, outputs, kernel, stride, kernel // 2, device="meta")
    layer.weight = nn.Parameter(weight.clone(memory_format=torch.channels_last), requires_grad=False)
    layer.bias = nn.Parameter(weights[f"{name}.bias"].clone(), requires_grad=False)
    return layer
