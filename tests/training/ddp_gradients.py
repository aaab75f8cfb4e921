"""Saves one step's float64 gradients under every objective. Run alone, or as one of several ranks."""

import os
import sys

import torch
from lightning.pytorch import Callback, Trainer

from fairswae import FairSWAE
from fairswae.autoencoder.networks import FourierDecoder, SmallEncoder
from fairswae.data import ImageData
from fairswae.data.sets import TensorImages
from fairswae.objectives import ESMFSWB, MFSWB, SMFSWB, SWB, USMFSWB, USWB
from fairswae.sliced import RadialBall


class Noise(ImageData):
    def read(self):
        images = torch.rand(161, 1, 4, 4, generator=torch.Generator().manual_seed(0))
        labels = torch.arange(161) % 3
        return list("abc"), {
            "train": TensorImages(images[:60], labels[:60]),
            "test": TensorImages(images[60:], labels[60:]),
        }


class Keep(Callback):
    def on_before_optimizer_step(self, trainer, model, optimizer):
        self.gradients = [parameter.grad.clone() for parameter in model.parameters()]


def results(devices):
    gradients = {}
    for index, objective in enumerate([SWB([1, 2, 3]), USWB(), MFSWB(), SMFSWB(), USMFSWB(), ESMFSWB(), None]):
        torch.manual_seed(int(os.environ.get("RANK", 0)))  # rank 0's seed is the run's
        networks = SmallEncoder([2], 8, 1), FourierDecoder(8, 1, 4, conditional=True)
        model = FairSWAE(*networks, RadialBall(exact=index % 2 == 0), objective=objective, score_samples=50)
        keep, data = Keep(), Noise(batch_size=10)  # 9 rows a step, and a last test batch of one: neither splits evenly
        options = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
        trainer = Trainer(accelerator="cpu", num_nodes=devices, precision=64, max_steps=7, callbacks=keep, **options)
        trainer.fit(model, data)
        gradients[type(objective).__name__] = keep.gradients
    trainer.test(model, data, verbose=False)
    return gradients, model.scores


if __name__ == "__main__":
    outcome = results(int(os.environ["WORLD_SIZE"]))
    if os.environ["RANK"] == "0":
        torch.save(outcome, sys.argv[1])
