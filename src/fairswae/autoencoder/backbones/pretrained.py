"""Loading the early stages of a convolutional network from timm."""

import copy
import logging
from itertools import pairwise
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.utils.fusion import fuse_conv_bn_eval

from fairswae._support.errors import InputError, require

#: The stages that are used, by how many times each has shrunk the image.
REDUCTIONS = (4, 8, 16)


class PretrainedStages(nn.Module):
    """Standardizes images as a network of timm's expects, and gives some of its feature maps.

    Args:
        whole: The network.
        indices: Its stages whose outputs are wanted.
    """

    mean: Tensor
    spread: Tensor

    def __init__(self, whole: Any, indices: list[int]) -> None:
        super().__init__()
        self.whole = whole
        self.indices = indices
        self.register_buffer("mean", torch.tensor(whole.pretrained_cfg["mean"]).view(3, 1, 1))
        self.register_buffer("spread", torch.tensor(whole.pretrained_cfg["std"]).view(3, 1, 1))

    def forward(self, images: Tensor) -> list[Tensor]:
        """Turn (N, 1 or 3, H, W) images in [0, 1] into one feature map for each stage."""
        require(images.shape[1] in (1, 3), f"Perceptual takes grey or RGB images, not {images.shape[1]} channels")
        inputs = ((images - self.mean) / self.spread).contiguous(memory_format=torch.channels_last)
        return self.whole.forward_intermediates(inputs, self.indices, stop_early=True, intermediates_only=True)


def load_pretrained(name: str) -> nn.Module:
    """Load a network by its folder or its name on the Hugging Face hub, and return its `PretrainedStages`."""
    import timm

    folder = Path(name).expanduser()
    source = f"local-dir:{folder.absolute()}" if folder.is_dir() else f"hf-hub:{name}"
    logging.getLogger("timm").setLevel(logging.ERROR)  # it lists the layers that are left out
    wanted = "A backbone must be a convolutional network in timm's format, such as timm/resnet50.a1_in1k"
    try:
        whole = timm.create_model(source, pretrained=True)
    except KeyError as error:  # its config.json was read, and names no architecture of timm's
        raise InputError(f"{name} is not in timm's format. {wanted}") from error
    except Exception as error:  # the hub, the network and the file each have errors of their own
        reason = str(error).strip().partition("\n")[0]
        raise InputError(
            f"cannot load the feature network {name}: {reason:.200}\n"
            f"Where there is internet, run `hf download {name} --local-dir features`, bring that folder, and pass "
            "--model.reconstruction.network=features. Or use --config image_folder, which needs no download"
        ) from error

    stages = {stage["reduction"]: index for index, stage in enumerate(getattr(whole, "feature_info", ()))}
    require(set(REDUCTIONS) <= set(stages), f"{name} has no stages at 1/4, 1/8 and 1/16 of the image's size. {wanted}")
    network = PretrainedStages(whole, [stages[reduction] for reduction in REDUCTIONS])
    return _with_folded_batch_norm(network.eval())


def _with_folded_batch_norm(network: nn.Module) -> nn.Module:
    """A quicker copy with each BatchNorm folded into the convolution before it, if that gives the same features."""
    folded = copy.deepcopy(network)
    for parent in list(folded.modules()):
        for (name, layer), (next_name, norm) in pairwise(list(parent.named_children())):
            if type(layer) is nn.Conv2d and type(norm) is nn.BatchNorm2d and layer.out_channels == norm.num_features:
                setattr(parent, name, fuse_conv_bn_eval(layer, norm))
                setattr(parent, next_name, nn.Identity())

    images = torch.rand(1, 3, 32, 32)
    with torch.no_grad():
        is_same = torch.allclose(folded(images)[-1], network(images)[-1], 1e-3, 1e-3)
    return folded if is_same else network
