"""The method written plainly from the paper, with POT and stock torch layers."""

import copy

import ot
import torch
from torch import Tensor, nn

from fairswae.autoencoder.networks.base import UpsampleConv


def pot_costs(x: Tensor, marginals: list[Tensor], directions: Tensor) -> Tensor:
    """The (K, L) costs, one marginal at a time."""
    return torch.stack([ot.wasserstein_1d(x @ directions.T, y @ directions.T, p=2) for y in marginals])


def plain_layers(network: nn.Module) -> nn.Sequential:
    """A copy of one of the paper's networks as its appendix lists it: separate upsampling, default layout."""
    layers: list[nn.Module] = []
    for layer in copy.deepcopy(network.layers).to(memory_format=torch.contiguous_format):
        if isinstance(layer, UpsampleConv):
            convolution = nn.Conv2d(layer.in_channels, layer.out_channels, 3, padding=layer.padding)
            convolution.load_state_dict(layer.state_dict())
            layers += [nn.Upsample(scale_factor=2, mode="nearest"), convolution.to(layer.weight.device)]
        else:
            layers.append(layer)
    return nn.Sequential(*layers)
