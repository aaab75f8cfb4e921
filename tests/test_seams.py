"""Each row of the manual's table "To add X", written with no more than the row asks for.

Terms, domains and samplers are in test_terms.py. Parts, noise, maps and backbones are in test_parts.py. Scores and
extractors are in test_families.py.
"""

import pytest
import torch
from lightning.pytorch import Trainer

from fairswae import FairSWAE
from fairswae.autoencoder.networks import Network
from fairswae.data import GroupedData, ImageData, TensorImages
from fairswae.objectives import Objective
from fairswae.sliced import Directions, Prior, Slicer
from fairswae.training import Schedule


class Median(Objective):
    def forward(self, costs):
        return costs.median()


class Cubed(torch.nn.Module):
    def forward(self, outputs, targets):
        return (outputs - targets).abs().pow(3).flatten(1).mean(1)


class Linear(Network):
    def build(self, shapes):
        self.layer = torch.nn.Linear(shapes.channels * shapes.height * shapes.width, shapes.latent_dim)

    def forward(self, images):
        return self.layer(images.flatten(1))


class Square(Prior):
    def draw(self, n):
        return torch.rand(n, self.dim)


class Axes(Directions):
    def draw(self, dim, device, dtype):
        return torch.eye(dim, device=device, dtype=dtype)


class Squares(Slicer):
    def forward(self, points):
        return torch.cat([points, points.square()], 1)


class Halving(Schedule):
    def __call__(self, step, steps):
        return 0.5**step


def splits(*shape):
    rows = TensorImages(torch.rand(40, *shape, generator=torch.Generator().manual_seed(0)), torch.arange(40) % 2)
    return ["a", "b"], {"train": rows, "test": rows}


class Pictures(ImageData):
    def read(self):
        return splits(1, 4, 4)


class Numbers(GroupedData):
    def read(self):
        return splits(5)


def codes(data, **parts):
    torch.manual_seed(0)
    model, data = FairSWAE(**parts), data(batch_size=10)
    Trainer(max_steps=3, accelerator="cpu", logger=False, enable_checkpointing=False, enable_progress_bar=False).fit(
        model, data
    )
    return model.encode(data.splits["test"].images)


@pytest.mark.parametrize("data", [Pictures, Numbers])
def test_each_part_trains_and_changes_what_is_learnt(data):
    usual = codes(data)
    parts = {"objective": Median(), "reconstruction": Cubed(), "encoder": Linear(), "prior": Square()}
    for name, part in (parts | {"directions": Axes(2), "slicer": Squares(), "schedule": Halving()}).items():
        own = codes(data, **{name: part})
        assert own.isfinite().all()
        assert not torch.allclose(own, usual), name
