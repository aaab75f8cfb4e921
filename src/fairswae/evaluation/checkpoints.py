"""A trained autoencoder as a candidate."""

from collections.abc import Sequence
from pathlib import Path

import torch
from PIL import Image

from fairswae.autoencoder.checks import agree_with_data
from fairswae.autoencoder.generating import generated_images
from fairswae.autoencoder.loading import restore
from fairswae.data.images.base import ImageData
from fairswae.data.images.chunks import Images
from fairswae.evaluation.autoencoder_scores import latent_results
from fairswae.evaluation.candidates import Candidate
from fairswae.evaluation.model_keys import model_key, prior_digest
from fairswae.evaluation.protocol import Measured
from fairswae.evaluation.seed_groups import run_name, run_settings
from fairswae.metrics.bootstrap import mean_shifts
from fairswae.reports.code_scatter import latent_picture
from fairswae.torch_files import is_url
from fairswae.training.checkpoints import HEADER, find_checkpoint, read_checkpoint


class Checkpoint(Candidate):
    """It also has an encoder, and so reconstruction and latent scores."""

    def __init__(self, source: str, allow: Sequence[str], device: torch.device, prior_samples: int | None) -> None:
        path = find_checkpoint(source)
        checkpoint = read_checkpoint(path, allow)
        header, model = checkpoint[HEADER], restore(checkpoint, str(path)).to(device)
        self.model, self.name, self.data = model, run_name(path, header), header["data"]
        self.origin = {
            "checkpoint": str(path),
            "name": self.name,
            **model.provenance(),
            "prior_digest": prior_digest(model),
        }
        self.settings = run_settings(path, header, self.origin["step"])
        self._key, self._folder = model_key(model, header["model"]), None if is_url(path) else Path(path).parent
        self._prior_samples = prior_samples or model.score_samples

    def images(self, count: int, seed: int) -> Images:
        return generated_images(self.model, count, seed)._replace(key=self._key)

    def own_scores(self, data: ImageData, split: str, seed: int) -> Measured:
        agree_with_data(self.model.image_shape, self.model.class_names, data)
        self._latent = latent_results(self.model, self._key, data, split, self._prior_samples, seed, self._folder)
        shifts = mean_shifts(self._latent.losses.numpy(), seed, "reconstruction")
        return Measured(self._latent.scores, {"rl": self._latent.scores["rl"] + shifts})

    def own_pictures(self) -> dict[str, Image.Image]:
        return {"latent": latent_picture(self._latent.codes, self._latent.labels, self.model.class_names)}
