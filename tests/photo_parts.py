"""A tiny model with every part for photographs switched on."""

import json
import os
from pathlib import Path

import timm
import torch
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import EMAWeightAveraging
from safetensors.torch import save_file
from torchvision.transforms import v2

from fairswae import FairSWAE
from fairswae.autoencoder import ClassMixture, Critic, Perceptual
from fairswae.autoencoder.networks import FeatureEncoder, PhotoDecoder
from fairswae.data import ImageData
from fairswae.data.sets import TensorImages
from fairswae.sliced import Gaussian, SpreadDirections


def write_network(folder, architecture="resnet18"):
    """An untrained ResNet of a few channels, as timm's hub folders hold one."""
    sizes = {"layers": [1, 1, 1, 1], "channels": [4, 6, 8, 8]}
    network = timm.create_model(architecture, **sizes)
    for layer in network.modules():
        if isinstance(layer, torch.nn.BatchNorm2d):
            for values in (layer.weight, layer.bias, layer.running_mean, layer.running_var):
                values.data.uniform_(0.5, 1.5)
    Path(folder).mkdir()
    save_file(network.state_dict(), Path(folder, "model.safetensors"))
    config = {"architecture": architecture, "model_args": sizes, "pretrained_cfg": network.pretrained_cfg}
    Path(folder, "config.json").write_text(json.dumps(config))
    return network.eval()


class Noise(ImageData):
    def read(self):
        images, labels = torch.rand(90, 3, 8, 12, generator=torch.Generator().manual_seed(0)), torch.arange(90) % 3
        return list("abc"), {
            "train": TensorImages(images[:60], labels[:60]),
            "test": TensorImages(images[60:], labels[60:]),
        }


def trained(devices):
    """The weights after a few steps in float64, with batches that do not split evenly."""
    torch.manual_seed(0)
    model = FairSWAE(
        FeatureEncoder(4, blocks=1),
        PhotoDecoder(2, conditional=True, smooth=True),
        Gaussian(4),
        SpreadDirections(8),
        optimizer=lambda parameters: torch.optim.SGD(parameters, 0.01),
        reconstruction=Perceptual("network", size=16),
        critic=Critic(draws=3, width=4, augment=1, translations=0.5, reading=0.1),
        sampler=ClassMixture(),
        decoded_rows=5,
        unshrink=True,
        aim=1.0,
    )
    options = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False, "precision": 64}
    trainer = Trainer(
        accelerator="cpu", devices=devices, max_steps=7, callbacks=EMAWeightAveraging(decay=0.5), **options
    )
    trainer.fit(model, Noise(batch_size=9, transforms=[v2.RandomHorizontalFlip()]))
    return model.state_dict()


def save_trained(path):
    weights = trained(int(os.environ["WORLD_SIZE"]))
    if os.environ["RANK"] == "0":
        torch.save(weights, path)
