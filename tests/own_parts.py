"""Parts as users write them."""

import torch
from lightning.pytorch import Trainer
from own_terms import tiny
from photo_parts import Noise as RandomImages

from fairswae.autoencoder import Backbone, InvertibleMap, Noise, Part, Posterior, Term


class Centres(Term):
    """A network that the optimizer trains, a state that it learns by itself, a state fitted at the end, and a term."""

    fitted_state = ("spread",)

    def build_layers(self, context):
        self.head = torch.nn.Linear(context.shapes.latent_dim, context.shapes.classes)
        self.register_buffer("centre", torch.zeros(context.shapes.latent_dim))
        self.register_buffer("spread", torch.zeros(()))

    def forward(self, step):
        return torch.nn.functional.cross_entropy(self.head(step.codes - self.centre), step.labels)

    def after_step(self, step):
        self.centre.lerp_(step.codes[torch.randint(len(step.codes), (5,))].mean(0), 0.2)

    def fit_to_codes(self, codes):
        self.spread.copy_(torch.cat(codes.by_class()).std())


class Standardize(InvertibleMap):
    fitted_state = ("",)

    def build_layers(self, context):
        self.register_buffer("mean", torch.zeros(context.shapes.latent_dim))
        self.register_buffer("std", torch.ones(context.shapes.latent_dim))

    def fit_to_codes(self, codes):
        pooled = torch.cat(codes.by_class())
        self.mean.copy_(pooled.mean(0))
        self.std.copy_(pooled.std(0))

    def forward(self, codes):
        return (codes - self.mean) / self.std

    def inverse(self, codes):
        return codes * self.std + self.mean


class Summed(Noise):
    """It has no spread, so that every path through it can be compared exactly."""

    outputs_per_dim = 2

    def forward(self, outputs):
        first, second = outputs.chunk(2, 1)
        return Posterior(0.5 * (first - second))


class NeedsFeatures(Part):
    def unmet_needs(self, context):
        return [] if context.find(Backbone) else ["NeedsFeatures needs a backbone"]


class Pyramid(torch.nn.Module):
    def forward(self, images):
        return [torch.nn.functional.avg_pool2d(images, size) - 0.5 for size in (1, 2)]


class PyramidBackbone(Backbone):
    loads = 0

    def load(self):
        self.loads += 1
        return Pyramid()


def with_own_parts(devices, path=None):
    model = tiny(terms=[Centres()], parts=[Summed(), Standardize()])
    options = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False, "precision": 64}
    Trainer(accelerator="cpu", devices=devices, max_steps=7, **options).fit(model, RandomImages(batch_size=9))
    if path and torch.distributed.get_rank() == 0:
        torch.save(model.state_dict(), path)
    return model.state_dict()
