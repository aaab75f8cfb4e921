"""Terms of the loss as users write them."""

import torch
from lightning.pytorch import Trainer
from photo_parts import Noise

from fairswae import FairSWAE
from fairswae.autoencoder.networks import FourierDecoder, SmallEncoder


class Apart(torch.nn.Module):
    def forward(self, step):
        odd = step.labels % 2 == 1
        return (step.codes[odd, 0].mean() - step.codes[~odd, 0].mean() - 1).square()


class Everything(torch.nn.Module):
    """It has a parameter, a weight and a state, draws random numbers, and asks for all that a step has."""

    def __init__(self, weight: float = 0.5):
        super().__init__()
        self.weight, self.head = weight, torch.nn.Parameter(torch.tensor([1.0, -1.0]))
        self.register_buffer("centre", torch.zeros(2))

    def forward(self, step):
        self.centre = self.centre.lerp(step.codes.detach().mean(0), 0.3)
        drawn, labels = step.draws(5)
        shuffled = step.reconstructions[torch.randperm(len(step.labels))]
        pixels = (shuffled - step.inputs).square().mean() + (drawn.flatten(1).mean(1) * labels).var()
        return pixels + ((step.codes - self.centre) @ self.head - step.labels).square().mean()


def tiny(**options):
    torch.manual_seed(0)
    networks = SmallEncoder([], 8, 1), FourierDecoder(8, 1, conditional=True)
    return FairSWAE(*networks, optimizer=lambda parameters: torch.optim.SGD(parameters, 0.05), **options)


def fitted(model, devices=1):
    """In float64, on batches that do not split evenly."""
    options = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False, "precision": 64}
    trainer = Trainer(accelerator="cpu", devices=devices, max_steps=7, **options)
    trainer.fit(model, Noise(batch_size=9, val_fraction=0.35))
    return model.state_dict(), float(trainer.callback_metrics["val/loss"])


def with_own_terms(devices, path=None):
    results = [fitted(tiny(terms=[Apart(), Everything()], decoded_rows=rows), devices) for rows in (None, 4)]
    if path and torch.distributed.get_rank() == 0:
        torch.save(results, path)
    return results
