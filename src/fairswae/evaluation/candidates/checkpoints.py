"""A trained autoencoder as a candidate."""

import copy
import json
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import cast

import torch

from fairswae._support.digests import digest
from fairswae._support.seeding import seeded
from fairswae._support.torch_files import is_url
from fairswae.autoencoder.inference.images import generated_images
from fairswae.autoencoder.inference.loading import restore
from fairswae.autoencoder.module import FairSWAE
from fairswae.config.specs import Spec
from fairswae.data.grouped import agree_with_data
from fairswae.data.images.base import ImageData
from fairswae.data.images.chunks import Images, fit_images, real_images
from fairswae.data.images.decoding import Shape
from fairswae.evaluation.candidates.base import Candidate
from fairswae.evaluation.compare.seed_groups import run_name, run_settings
from fairswae.evaluation.real.data import relabelled
from fairswae.evaluation.scores.codes import Latent, latent_results
from fairswae.evaluation.scores.family import Measured
from fairswae.metrics.bootstrap import mean_shifts
from fairswae.metrics.extractors.base import own_code
from fairswae.reports.comparison import Chart
from fairswae.reports.pictures import latent_figure, reconstructions_figure
from fairswae.reports.scores import UNSWIRLED
from fairswae.training.checkpoints.files import HEADER, find_checkpoint, read_checkpoint

SHOWN_RECONSTRUCTIONS = 10


class Checkpoint(Candidate):
    """It also has an encoder, and so reconstruction and latent scores. It is on its device only while it is scored."""

    def __init__(self, source: str, allow: Sequence[str], device: torch.device, prior_samples: int | None) -> None:
        super().__init__(source)
        path = find_checkpoint(source)
        checkpoint = read_checkpoint(path, allow)
        header, model = checkpoint[HEADER], restore(checkpoint, str(path))
        model.require_samples()
        self.model = model
        self.name = run_name(path, header)
        self.data = header["data"]
        self.label_names = model.class_names
        self.label_kind = "classes"
        self.shape = cast(Shape, model.image_shape)
        self.origin |= {
            "checkpoint": str(path),
            "conditional": model.conditional,
            "swirl": model.swirl if model.maps.symmetries else 0.0,
            **model.provenance(),
            "sampler": model.sampler_name,
            "prior_digest": prior_digest(model),
        }
        self.settings = run_settings(path, header, self.origin["step"], self.origin["finished"] is not False)
        self._key, self._folder = model_key(model, header["model"]), None if is_url(path) else Path(path).parent
        self._prior_samples, self._device = prior_samples or model.score_samples, device
        self._latent: Latent | None = None

    def with_plain_prior(self) -> "Checkpoint":
        """The same model, drawing its codes from the prior. One that has no sampler does so already."""
        if self.origin["sampler"] == "prior":
            return self
        twin = copy.copy(self)
        twin.origin, twin.settings = self.origin | {"sampler": "prior"}, self.settings | {"sampler": "prior"}
        return twin

    def images(self, count: int, seed: int, shape: Shape) -> Images:
        sampler = self.model.to(self._device).sampler
        self.model.sampler = None if self.origin["sampler"] == "prior" else sampler
        try:
            drawn = generated_images(self.model, count, seed)
        finally:
            self.model.sampler = sampler
        key = f"{self._key} {self.origin['sampler']} {shape}"
        return Images(count, lambda rows: fit_images(drawn.take(rows), shape), drawn.labels, key)

    def knows(self, data: ImageData) -> bool:
        """Whether the model was trained on all of the data's classes."""
        return set(data.class_names) <= set(self.model.class_names)

    def own_scores(self, data: ImageData, split: str, seed: int) -> Measured:
        model = self.model.to(self._device)
        data = relabelled(data, model.class_names) if self.knows(data) else data
        agree_with_data(model.image_shape, model.class_names, data)
        self._latent = latent_results(model, self._key, data, split, self._prior_samples, seed, self._folder)
        examples = real_images(data.splits[split], 1)
        rows = torch.arange(min(examples.size, SHOWN_RECONSTRUCTIONS))
        self._examples = examples.take(rows), torch.as_tensor(examples.labels)[rows]
        shifts = mean_shifts(self._latent.losses.numpy(), seed, "reconstruction")
        undone = {key: self._latent.scores[twin] for key, twin in UNSWIRLED.items()}  # as they are with no swirl
        return Measured(undone | self._latent.scores, {"rl": self._latent.scores["rl"] + shifts}, {})

    def own_pictures(self) -> dict[str, Chart]:
        if self._latent is None:
            return {}
        (originals, labels), names = self._examples, self.model.class_names
        with seeded("reconstructions"):
            copies = self.model.decode(self.model.encode(originals), labels).float().cpu()
        return {
            "reconstructions": Chart(
                "A real image of each of the first classes, above its reconstruction.",
                partial(reconstructions_figure, originals, copies, [names[label] for label in labels.tolist()]),
            ),
            "codes": Chart(
                "The real images' codes, by class.",
                partial(latent_figure, self._latent.codes, self._latent.labels, names),
            ),
        }

    def rest(self) -> None:
        self.model.cpu()


def model_key(model: FairSWAE, spec: Spec) -> str:
    """Text that changes with the weights, the settings, the prior, and the code of any layers that a user wrote."""
    code = own_code(kind for layer in model.modules() for kind in type(layer).__mro__)
    return json.dumps([model.weights_digest(), spec, prior_digest(model), code], sort_keys=True, default=str)


def prior_digest(model: FairSWAE) -> str:
    """A hash of fixed draws from the prior. Latent scores compare only where it is the same."""
    with seeded("prior digest"):
        return digest([copy.deepcopy(model.prior).cpu().float().sample(64)])
