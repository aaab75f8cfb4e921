"""The class-fair sliced Wasserstein autoencoder."""

import copy
import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import torch
from lightning.pytorch import Callback
from torch import Tensor, nn
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LambdaLR

from fairswae.autoencoder import checks
from fairswae.autoencoder.batches import as_batch, global_codes
from fairswae.autoencoder.domains import Pixels
from fairswae.autoencoder.flow_fitting import FlowFitting
from fairswae.autoencoder.networks import FourierDecoder, Network, Shapes, SmallEncoder
from fairswae.autoencoder.pictures import Pictures
from fairswae.autoencoder.reconstruction import BCEPlusL1
from fairswae.autoencoder.tally import Tally, exact_scores
from fairswae.data.grouped import GroupedData
from fairswae.data.loader import Batch
from fairswae.distributed import gather_rows, rank_and_size
from fairswae.errors import InputError, require
from fairswae.metrics.code_scores import MAX_CODES
from fairswae.metrics.exact import MAX_PAIRS
from fairswae.metrics.fairness import f_and_w
from fairswae.objectives import ESMFSWB
from fairswae.precision import at_least_float32, no_autocast
from fairswae.seeding import seeded
from fairswae.sliced import Directions, Prior, RadialBall, SpreadDirections
from fairswae.sliced.flow import SlicedFlow
from fairswae.training.schedules import Schedule
from fairswae.training.task import Task, batches_done, works_on_copies

INFERENCE_VALUES = 2**20  # pixel values that `encode` and `decode` put through a network at once
VALIDATION_DIRECTIONS = 256
MAX_CLASS_CURVES = 100
MAX_FLOW_STEPS = 1000
MAX_SCORE_SAMPLES = MAX_PAIRS // MAX_CODES
DEFAULT_OBJECTIVE = ESMFSWB()
DEFAULT_RECONSTRUCTION = BCEPlusL1()


class FairSWAE(Task):
    """Trains on reconstruction + κ₁ · SW(prior, all codes) + κ₂ · objective(prior, each class's codes).

    Args:
        encoder: Images → codes. `SmallEncoder` by default.
        decoder: Codes → logits. `FourierDecoder` by default.
        prior: What the codes should cover; its `dim` is their size. The paper's `RadialBall` by default.
        directions: Draws each step's directions. 128 evenly spread ones by default.
        objective: (K, L) costs → the fair term. None trains the plain SWAE.
        kappa1: κ₁. Higher makes all codes together follow the prior more closely.
        kappa2: κ₂. Higher makes the classes overlap more, at a price in reconstruction.
        kappa2_warmup: The share of the steps over which κ₂ rises from zero, which guards against collapse.
        kappa2_decay: The share of κ₂ that is lost, linearly, by the last step. A strong start folds each class
            into more ribbons, and a weak end recovers reconstruction.
        p: The order of the transport costs in training. Scores always use 2.
        optimizer: Parameters → optimizer. AdamW by default.
        schedule: The factor on the learning rate at each step. None keeps it constant.
        flow_steps: If above zero, training ends by fitting an invertible map of this many steps that moves
            the codes onto the prior. Reconstructions stay as they are, and samples become more like the data.
        channels_last: Lay images out pixel by pixel, which speeds up convolutions on most hardware.
        compile_networks: Train the encoder and decoder under `torch.compile`.
        score_samples: Prior samples behind the final, exact scores. The paper has 10,000; fewer inflate them.
        image_shape: (C, H, W). Taken from a fairswae DataModule if left out.
        class_names: In the order of the labels. Taken from a fairswae DataModule if left out.
        reconstruction: (the decoder's raw outputs, targets) → (N,) errors. `BCEPlusL1` by default.
    """

    fixed_by_checkpoint = ("encoder", "decoder", "prior", "optimizer", "flow_steps")
    found_in_data = ("image_shape", "class_names")

    def __init__(
        self,
        encoder: nn.Module | None = None,
        decoder: nn.Module | None = None,
        prior: Prior | None = None,
        directions: Directions | None = None,
        objective: nn.Module | None = DEFAULT_OBJECTIVE,
        kappa1: float = 8.0,
        kappa2: float = 0.5,
        kappa2_warmup: float = 0.0,
        kappa2_decay: float = 0.0,
        p: float = 2.0,
        optimizer: Callable[[Iterable], Optimizer] | None = None,
        schedule: Schedule | None = None,
        flow_steps: int = 0,
        channels_last: bool = True,
        compile_networks: bool = False,
        score_samples: int = 10_000,
        image_shape: Sequence[int] | None = None,
        class_names: Sequence[str] | None = None,
        reconstruction: nn.Module | None = None,
    ) -> None:
        super().__init__()
        require(0 <= kappa1 < math.inf and 0 <= kappa2 < math.inf, "kappa1 and kappa2 must be zero or more")
        require(0 <= kappa2_warmup <= 1, f"kappa2_warmup is a share of the steps, 0 to 1, got {kappa2_warmup}")
        require(0 <= kappa2_decay <= 1, f"kappa2_decay is a share of kappa2, 0 to 1, got {kappa2_decay}")
        require(1 <= p < math.inf, f"p must be at least 1, got {p}")
        require(1 <= score_samples <= MAX_SCORE_SAMPLES, f"score_samples must be 1 to {MAX_SCORE_SAMPLES:,}")
        require(0 <= flow_steps <= MAX_FLOW_STEPS, f"flow_steps must be 0 to {MAX_FLOW_STEPS:,}, got {flow_steps}")
        self.encoder = SmallEncoder() if encoder is None else encoder
        self.decoder = FourierDecoder() if decoder is None else decoder
        self.prior = RadialBall() if prior is None else prior
        self.directions = directions or SpreadDirections()
        self.objective = ESMFSWB() if objective is DEFAULT_OBJECTIVE else objective
        self.kappa1, self.kappa2, self.p = kappa1, kappa2, p
        self.kappa2_warmup, self.kappa2_decay = kappa2_warmup, kappa2_decay
        self.optimizer, self.schedule = optimizer, schedule
        self.flow_steps, self.flow = flow_steps, SlicedFlow(self.prior.dim, flow_steps)
        self.channels_last, self.compile_networks = channels_last, compile_networks
        self.score_samples = score_samples
        self.image_shape = tuple(image_shape or ())
        self.class_names = [str(name) for name in class_names or ()]
        self.reconstruction, self.domain = reconstruction, Pixels()
        self._built = False
        if self.image_shape and self.class_names:
            self._build()

    @property
    def conditional(self) -> bool:
        """Whether the decoder is given the label."""
        return bool(getattr(self.decoder, "conditional", False))

    # Inference

    def encode(self, images: Tensor) -> Tensor:
        """(N, C, H, W) floats in [0, 1], or bytes → (N, h) codes, on the model's device."""
        images = torch.as_tensor(images)
        self.domain.check(images, self.image_shape)
        return self._infer(lambda part: self.to_codes(self.prepare(part)), images)

    def decode(self, codes: Tensor, labels: Tensor | Sequence[int] | None = None) -> Tensor:
        """(N, h) codes → (N, C, H, W) floats in [0, 1]. Only a conditional decoder needs (N,) class indices."""
        codes = torch.as_tensor(codes, dtype=self.dtype)
        checks.codes(codes, self.prior.dim)
        inputs = [checks.labels(labels, len(codes), len(self.class_names))] if self.conditional else []
        return self._infer(self.from_codes, codes, *inputs)

    def sample(self, n: int, labels: Tensor | Sequence[int] | None = None) -> Tensor:
        """Generate n images. A conditional decoder's labels are drawn uniformly unless given."""
        return self.decode(*self.draw(n, labels))

    def draw(self, n: int, labels: Tensor | Sequence[int] | None = None) -> tuple[Tensor, Tensor]:
        """The codes and labels behind every sample. They are drawn on the CPU, so that all devices generate alike."""
        codes = (self.prior if self.device.type == "cpu" else copy.deepcopy(self.prior).cpu()).sample(n)
        if not self.conditional:
            return codes, torch.zeros(n, dtype=torch.long)
        return codes, torch.randint(len(self.class_names), (n,)) if labels is None else torch.as_tensor(labels)

    def to_codes(self, inputs: Tensor) -> Tensor:
        """`encode` of prepared rows, without checks."""
        return self.flow(self.encoder(inputs))

    def from_codes(self, codes: Tensor, *labels: Tensor) -> Tensor:
        """`decode`, without checks."""
        return self.domain.output(self.decoder(self.flow.inverse(codes), *labels))

    def forward(self, images: Tensor, labels: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """The codes, before the flow, and the reconstruction's logits, with gradients."""
        codes = self.encoder(images)
        return codes, self.decoder(codes, labels) if self.conditional else self.decoder(codes)

    def _infer(self, network: Callable[..., Tensor], *inputs: Tensor) -> Tensor:
        require(self._built, "the model has no layers yet: fit it, or give it image_shape and class_names")
        rows = max(INFERENCE_VALUES // math.prod(self.image_shape), 1)
        parts = zip(*(tensor.split(rows) for tensor in inputs), strict=True)
        with torch.no_grad(), checks.evaluating(self):
            return torch.cat([network(*(t.to(self.device) for t in part)) for part in parts]).contiguous()

    def prepare(self, rows: Tensor) -> Tensor:
        """Stored rows as the encoder takes them."""
        return self.domain.prepare(rows, self.dtype, self.channels_last)

    # Set-up

    def setup(self, stage: str) -> None:
        super().setup(stage)
        self.image_shape, self.class_names = checks.agree_with_data(
            self.image_shape, self.class_names, getattr(self.trainer, "datamodule", None)
        )
        if not self._built:
            require(
                not works_on_copies(self.trainer),
                "with this strategy the model must have its layers before fit: give it image_shape and class_names",
            )
            self._build()

    def _build(self) -> None:
        require(len(self.image_shape) == 3, f"image_shape must be (C, H, W), got {self.image_shape}")
        channels, height, width = self.image_shape
        with seeded(self.seed, "weights"):
            code_scale = float(self.prior.sample(1000).std(0).mean())
            shapes = Shapes(channels, height, width, self.prior.dim, len(self.class_names), code_scale)
            for network in (self.encoder, self.decoder):
                if isinstance(network, Network) and not network.state_dict():
                    network.build(shapes)
            checks.networks(self, self.image_shape, self.prior.dim)
        if self.channels_last:
            for layer in self.modules():
                if isinstance(layer, nn.Conv2d | nn.ConvTranspose2d):
                    layer.to(memory_format=torch.channels_last)
        self._built = True

    def on_fit_start(self) -> None:
        checks.batch_norm(self)
        if self.compile_networks:
            self.encoder.compile()
            self.decoder.compile()

    def configure_callbacks(self) -> list[Callback]:
        return [Pictures(), FlowFitting()] if self.flow_steps else [Pictures()]

    def configure_optimizers(self) -> Any:
        optimizer = (self.optimizer or torch.optim.AdamW)(self.parameters())
        self._steps = self.trainer.estimated_stepping_batches
        require(
            0 <= self._steps < math.inf or not (self.schedule or self.kappa2_warmup or self.kappa2_decay),
            "a schedule, a warm-up or a decay needs the length of the run: set max_steps or max_epochs",
        )
        schedule = self.schedule or (lambda step, steps: 1.0)
        scheduler = LambdaLR(optimizer, lambda step: schedule(step, int(max(self._steps, 1))))
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": scheduler, "interval": "step"}}

    # Training

    def loss_parts(self, batch: Batch, number: int = 0, kappa2_share: float = 1.0) -> dict[str, Tensor]:
        """The loss of batch `number` as "total", and its unweighted parts. Nothing leaves the device."""
        images = self.prepare(batch.inputs)
        with seeded(self.seed, "networks", number, rank_and_size()[0], device=images.device):
            codes, logits = self(images, batch.labels)
        errors = gather_rows(self.errors(logits, images), batch.total)
        codes, classes = global_codes(codes, batch)
        with seeded(self.seed, "slices", number, device=codes.device), no_autocast(codes.device):
            directions = self.directions(self.prior.dim, device=codes.device, dtype=codes.dtype)
            costs = self.prior.costs([codes] if self.objective is None else [codes, *classes], directions, self.p)
            return self._weigh(errors.mean(), costs, kappa2_share)

    def errors(self, outputs: Tensor, targets: Tensor) -> Tensor:
        """Each row's reconstruction loss."""
        loss = DEFAULT_RECONSTRUCTION if self.reconstruction is None else self.reconstruction
        outputs = at_least_float32(outputs)
        errors = loss(outputs, targets.to(outputs.dtype))
        if errors.shape != targets.shape[:1]:
            raise InputError(f"a reconstruction loss must give one error for each row, not shape {tuple(errors.shape)}")
        return errors

    def _weigh(self, reconstruction: Tensor, costs: Tensor, kappa2_share: float = 1.0) -> dict[str, Tensor]:
        parts = {"reconstruction": reconstruction, "sw": costs[0].mean()}
        total = reconstruction + self.kappa1 * parts["sw"]
        if self.objective is not None:
            parts["fair"] = self.objective(costs[1:])
            require(parts["fair"].ndim == 0, "an objective must reduce the (K, L) costs to one number")
            total = total + self.kappa2 * kappa2_share * parts["fair"]
        return {"total": total, **parts}

    def training_step(self, batch: Any, batch_idx: int) -> Tensor:
        share = min(self.global_step / (self.kappa2_warmup * self._steps), 1.0) if self.kappa2_warmup else 1.0
        share *= 1 - self.kappa2_decay * self.global_step / max(self._steps, 1)
        parts = self.loss_parts(as_batch(batch), batches_done(self.trainer), share)
        if self.is_logging_step or self.device.type == "cpu":  # an accelerator is waited for on logged steps only
            self.require_finite(parts["total"])
        if self.is_logging_step:
            values = {f"loss/{name}": float(part.detach()) for name, part in parts.items()}
            rate = self.trainer.optimizers[0].param_groups[0]["lr"]
            self.log_scalars(values | {"schedule/kappa2": self.kappa2 * share, "schedule/lr": rate})
            self.status["loss"] = values["loss/total"]
        return parts["total"]

    # Scoring

    def new_tally(self) -> Tally:
        return Tally(self.class_names, self.conditional, by_rl=isinstance(self.reconstruction, BCEPlusL1 | None))

    def tally_batch(self, tally: Tally, batch: Any) -> None:
        """Add a batch to a tally, in full precision whatever the training used."""
        batch = as_batch(batch)
        if len(batch.labels) == 0:
            tally.skip()
            return
        images, labels = self.prepare(batch.inputs.to(self.device)), batch.labels.to(self.device)
        with torch.no_grad(), no_autocast(self.device):
            codes, logits = self(images, labels)
            tally.add(images, labels, self.flow(codes), logits, self.errors(logits, images))

    def on_validation_epoch_start(self) -> None:
        self.tally = self.new_tally()

    def validation_step(self, batch: Any, batch_idx: int) -> None:
        self.tally_batch(self.tally, batch)

    def on_validation_epoch_end(self) -> None:
        tally = self.tally
        tally.merge()
        classes = [codes.to(self.device) for codes in tally.class_codes()]
        with seeded("validation", device=self.device):
            directions = SpreadDirections(VALIDATION_DIRECTIONS)(self.prior.dim, device=self.device)
            costs = self.prior.costs([torch.cat(classes), *classes], directions, self.p)
        loss = float(self._weigh(tally.errors.mean().to(costs), costs)["total"])
        distances = costs[1:].mean(1).tolist()
        f, w = f_and_w(distances)
        scores = {"rl": float(tally.bce.mean()), "f_sliced": f, "w_sliced": w}
        self.status |= scores
        scores |= {"loss": loss, "score": math.inf if tally.collapsed else loss}
        scores = {f"val/{name}": value for name, value in scores.items()}
        self.log_dict(scores, logger=False, batch_size=1, sync_dist=True, reduce_fx="max")
        curves = list(zip(tally.members, distances, strict=True))[:MAX_CLASS_CURVES]
        scores |= {f"val_sliced_distance/{name}": distance for name, distance in curves}
        if not self.trainer.sanity_checking:
            self.log_scalars({name: value for name, value in scores.items() if math.isfinite(value)})

    on_test_epoch_start = on_validation_epoch_start
    test_step = validation_step

    def on_test_epoch_end(self) -> None:
        self.tally.merge()
        if not self.trainer.is_global_zero:
            return
        scores = exact_scores(self.tally, self.prior, self.score_samples)
        data = getattr(self.trainer, "datamodule", None)
        if isinstance(data, GroupedData):
            split = data.scored_split
            scores |= {"data": type(data).__name__, "split": split, "data_digest": data.digest(split)}
        self.publish(scores | self.provenance())
        numbers = {name: value for name, value in scores.items() if isinstance(value, float)}
        self.log_dict(numbers, logger=False, batch_size=1, rank_zero_only=True)
        if self.tally.collapsed:
            warnings.warn(
                f"reconstruction (rl {scores['rl']:.4f}) is no better than the mean image "
                f"({self.tally.baseline:.4f}). A model that ignores its input can look perfectly fair, so F and "
                "W mean nothing here. Train longer, lower kappa2 or raise kappa2_warmup",
                stacklevel=1,
            )
