"""The class-fair sliced Wasserstein autoencoder."""

import copy
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
from torch import Tensor, nn
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LambdaLR

from fairswae.autoencoder import building, checks, scoring
from fairswae.autoencoder.batches import as_batch
from fairswae.autoencoder.critic import WARMUP as CRITIC_WARMUP
from fairswae.autoencoder.critic import Critic
from fairswae.autoencoder.domains import Pixels, Vectors
from fairswae.autoencoder.finishing import Finishing, finishing_state
from fairswae.autoencoder.hiding import MAX_NOISE, Hiding, LeakLimit
from fairswae.autoencoder.labels import Labels, class_indices
from fairswae.autoencoder.losses import batch_losses
from fairswae.autoencoder.networks import FourierDecoder, SmallEncoder
from fairswae.autoencoder.pictures import Pictures
from fairswae.autoencoder.samplers import Sampler
from fairswae.autoencoder.swirling import swirled, usable_turns
from fairswae.autoencoder.tally import Tally
from fairswae.autoencoder.target import TargetHead
from fairswae.data.loader import Batch
from fairswae.data.vectors.columns import Columns
from fairswae.errors import require
from fairswae.metrics.code_scores import MAX_CODES
from fairswae.metrics.exact import MAX_PAIRS
from fairswae.objectives import ESMFSWB
from fairswae.sliced import Directions, Prior, RadialBall, Slicer, SpreadDirections
from fairswae.sliced.flow import SlicedFlow
from fairswae.training.schedules import Schedule
from fairswae.training.task import Task, batches_done

INFERENCE_VALUES = 2**20  # input values that `encode` and `decode` put through a network at once
MAX_CLASS_CURVES = scoring.MAX_CLASS_CURVES
MAX_FLOW_STEPS = 1000
MAX_SCORE_SAMPLES = MAX_PAIRS // MAX_CODES
DEFAULT_OBJECTIVE = ESMFSWB()
NOT_TOLD_THE_CLASS = (
    "this model's decoder is not told the class, so it cannot translate. Train one that is: "
    "--config quickstart_conditional for digits, --config natural_images for photographs, "
    "or any config with --model.decoder.conditional=true"
)


class FairSWAE(Task):
    """Trains on reconstruction + κ₁ · SW(prior, all codes) + κ₂ · objective(prior, each class's codes).

    Args:
        encoder: Images → codes. `SmallEncoder` by default, and `VectorEncoder` for a table.
        decoder: Codes → logits. `FourierDecoder` by default, and `VectorDecoder` for a table.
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
        image_shape: (C, H, W), or (C,) for a table. Taken from a fairswae DataModule if left out.
        class_names: In the order of the labels. Taken from a fairswae DataModule if left out.
        reconstruction: (the decoder's raw outputs, targets) → (N,) errors. `BCEPlusL1` by default.
        sampler: A model of the codes, fitted when training ends, that `sample` draws from. None draws from the prior.
        slicer: Lifts codes before they are projected, so that slices can curve. None is linear.
        code_noise: σ. Every code becomes √(1 − σ²) · code + σ · noise, in training and after it, which hides detail.
        critic: Judges decoded images, which makes them sharper.
        decoded_rows: Decode only so many rows of a batch. The sliced terms still see the codes of all.
        unshrink: Undo the pull of small batches towards codes that are narrower than the prior.
        target: A head that predicts the data's target from the codes, if the data has one.
        target_names: The target's classes, or one name if it is a number. Taken from the data if left out.
        max_leak: The highest AUC with which the class may be read from the codes. Training measures that on the
            validation split, and changes κ₂ and the noise to meet it. κ₂ starts at kappa2 · (1 + target's weight).
        columns: How a table's columns are prepared. Taken from the data if left out.
        swirl: Wind the codes about the origin, by so many turns for each unit of radius. A class that fills a wedge
            then covers the whole prior, which makes fair 2-D codes far easier to learn. It hides nothing.
        jitter: In training, the encoder sees each image stretched, turned and shifted at random by up to about this
            share, and the decoder must give back the original. It helps where images are few.
    """

    group_sizes: Tensor | None
    #: The standard deviation of the prior along one axis.
    code_scale: float

    fixed_by_checkpoint = (
        "encoder",
        "decoder",
        "prior",
        "optimizer",
        "flow_steps",
        "swirl",
        "critic",
        "slicer",
        "target",
        "max_leak",
        "columns",
    )
    found_in_data = ("image_shape", "class_names", "target_names", "columns")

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
        sampler: Sampler | None = None,
        slicer: Slicer | None = None,
        code_noise: float = 0.0,
        critic: Critic | None = None,
        decoded_rows: int | None = None,
        unshrink: bool = False,
        target: TargetHead | None = None,
        target_names: Sequence[str] | None = None,
        max_leak: float | None = None,
        columns: Columns | None = None,
        swirl: float = 0.0,
        jitter: float = 0.0,
    ) -> None:
        super().__init__()
        require(0 <= kappa1 < math.inf and 0 <= kappa2 < math.inf, "kappa1 and kappa2 must be zero or more")
        require(0 <= kappa2_warmup <= 1, f"kappa2_warmup is a share of the steps, 0 to 1, got {kappa2_warmup}")
        require(0 <= kappa2_decay <= 1, f"kappa2_decay is a share of kappa2, 0 to 1, got {kappa2_decay}")
        require(1 <= p < math.inf, f"p must be at least 1, got {p}")
        require(1 <= score_samples <= MAX_SCORE_SAMPLES, f"score_samples must be 1 to {MAX_SCORE_SAMPLES:,}")
        require(0 <= flow_steps <= MAX_FLOW_STEPS, f"flow_steps must be 0 to {MAX_FLOW_STEPS:,}, got {flow_steps}")
        require(0 <= code_noise < 1, f"code_noise must be from 0 to below 1, got {code_noise}")
        require(decoded_rows is None or decoded_rows >= 1, f"decoded_rows must be 1 or more, got {decoded_rows}")
        require(0 <= jitter < 0.5, f"jitter must be from 0 to below 0.5, got {jitter}")
        if max_leak is not None:
            require(not swirl, "max_leak needs swirl 0: anyone can undo a swirl, so it would only disguise a leak")
            require(0.5 <= max_leak <= 1, f"max_leak is an AUC, from 0.5 (chance) to 1, got {max_leak}")
            require(
                code_noise and kappa2 and objective is not None, "max_leak needs code_noise, kappa2 and an objective"
            )
        #: The networks that were left to their default, which depends on the kind of data.
        self.defaulted = [name for name, given in (("encoder", encoder), ("decoder", decoder)) if given is None]
        self.encoder = SmallEncoder() if encoder is None else encoder
        self.decoder = FourierDecoder() if decoder is None else decoder
        self.prior = RadialBall() if prior is None else prior
        self.directions = directions or SpreadDirections()
        self.objective = ESMFSWB() if objective is DEFAULT_OBJECTIVE else objective
        self.kappa1, self.kappa2, self.p = kappa1, kappa2, p
        self.kappa2_warmup, self.kappa2_decay = kappa2_warmup, kappa2_decay
        self.optimizer, self.schedule = optimizer, schedule
        self.flow_steps, self.flow = flow_steps, SlicedFlow(self.prior.dim, flow_steps)
        self.swirl, self.turns, self.jitter = swirl, usable_turns(swirl, self.prior), jitter
        self.channels_last, self.compile_networks = channels_last, compile_networks
        self.score_samples = score_samples
        self.image_shape = tuple(image_shape or ())
        self.class_names = [str(name) for name in class_names or ()]
        self.reconstruction, self.columns = reconstruction, columns
        self.domain: Pixels | Vectors = Pixels()
        self.max_leak, self.hiding = max_leak, None if max_leak is None else Hiding()
        self.register_buffer("group_sizes", None, persistent=False)  # of the training rows, with a mean of one
        self.sampler, self.slicer, self.critic, self.target = sampler, slicer, critic, target
        self.code_noise, self.decoded_rows, self.unshrink = code_noise, decoded_rows, unshrink
        self.target_names = [str(name) for name in target_names] if target_names else None
        self.shrink_factors: dict[tuple[bool, int, int], tuple[float, Tensor]] = {}
        self.is_built = False
        if self.image_shape and self.class_names:
            building.build(self)

    @property
    def conditional(self) -> bool:
        """Whether the decoder is given the label."""
        return bool(getattr(self.decoder, "conditional", False))

    @property
    def sampler_name(self) -> str:
        """What `sample` draws codes from. Until training has ended, that is the prior."""
        return type(self.sampler).__name__ if self.sampler is not None and self.sampler.fitted else "prior"

    @property
    def noise_level(self) -> float | Tensor:
        """σ: `code_noise`, or more where `max_leak` has needed it."""
        if self.hiding is None:
            return self.code_noise
        return (self.code_noise * self.hiding.noise_factor).clamp_max(max(MAX_NOISE, self.code_noise))

    @property
    def fair_weight(self) -> float | Tensor:
        """κ₂ before warm-up and decay: `kappa2`, or what `max_leak` has made of it."""
        if self.hiding is None:
            return self.kappa2
        rivals = 1 + (self.target.weight if self.target is not None and self.target_names else 0)
        return self.kappa2 * rivals * self.hiding.weight_factor

    # Inference

    def encode(self, images: Any, generator: torch.Generator | None = None) -> Tensor:
        """(N, C, H, W) floats in [0, 1], or bytes, or a table → (N, h) codes, on the model's device.

        Any noise is drawn anew in each call, or from a `generator` on the CPU.
        """
        rows = self.domain.accept(images, self.image_shape)
        return self._infer(lambda part: self.to_codes(self.prepare(part), generator), rows)

    def decode(self, codes: Tensor, labels: Labels | None = None) -> Tensor:
        """(N, h) codes → (N, C, H, W) floats in [0, 1], or (N, C) rows. A conditional decoder needs labels."""
        codes = torch.as_tensor(codes, dtype=self.dtype)
        checks.codes(codes, self.prior.dim)
        inputs = [class_indices(labels, len(codes), self.class_names)] if self.conditional else []
        return self._infer(self.from_codes, codes, *inputs)

    def translate(self, images: Any, labels: Labels) -> Tensor:
        """The same images as other classes. Labels are names or indices, one for each image or one for all."""
        require(self.conditional, NOT_TOLD_THE_CLASS)
        return self.decode(self.encode(images), labels)

    def sample(self, n: int, labels: Labels | None = None) -> Tensor:
        """Generate n images, of the classes in `labels` if the decoder or the sampler knows the classes."""
        return self.decode(*self.draw(n, labels))

    def draw(self, n: int, labels: Labels | None = None) -> tuple[Tensor, Tensor]:
        """The codes and labels behind every sample. They are drawn on the CPU, so that all devices generate alike."""
        require(n >= 0, f"cannot draw {n} samples")
        require(self.is_built, "the model has no layers yet: fit it, or give it image_shape and class_names")
        source: Any = self.prior if self.sampler_name == "prior" else self.sampler
        source, classes = source if self.device.type == "cpu" else copy.deepcopy(source).cpu(), len(self.class_names)
        if isinstance(source, Sampler):
            labels = source.draw_labels(n) if labels is None else class_indices(labels, n, self.class_names).cpu()
            return swirled(source.draw(labels), self.turns), labels
        codes = source.sample(n)
        if not self.conditional:
            return codes, torch.zeros(n, dtype=torch.long)
        return codes, torch.randint(classes, (n,)) if labels is None else class_indices(labels, n, self.class_names)

    def to_codes(self, inputs: Tensor, generator: torch.Generator | None = None) -> Tensor:
        """`encode` of prepared rows, without checks."""
        return self.finished(self.noisy(self.encoder(inputs), generator=generator))

    def finished(self, codes: Tensor) -> Tensor:
        """The codes that users and scores see, from those that the networks exchange."""
        return swirled(self.flow(codes), self.turns)

    def from_codes(self, codes: Tensor, *labels: Tensor) -> Tensor:
        """`decode`, without checks."""
        return self.domain.output(self.decoder(self.flow.inverse(swirled(codes, -self.turns)), *labels))

    def forward(self, images: Tensor, labels: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """The codes, before the flow and the swirl, and the reconstruction's logits, with gradients."""
        codes = self.noisy(self.encoder(images))
        return codes, self.raw_outputs(codes, labels)

    def raw_outputs(self, codes: Tensor, labels: Tensor | None) -> Tensor:
        """The decoder's outputs for codes from before the flow and the swirl."""
        return self.decoder(codes, labels) if self.conditional else self.decoder(codes)

    def noisy(
        self,
        codes: Tensor,
        total: int | None = None,
        rows: slice = slice(None),
        generator: torch.Generator | None = None,
    ) -> Tensor:
        """Codes with their noise. Where they are `rows` of `total`, all of it is drawn, so that ranks agree."""
        if not self.code_noise:
            return codes
        if generator is not None:
            noise = torch.randn(codes.shape, generator=generator).to(codes)
        else:
            noise = torch.randn_like(codes) if total is None else codes.new_empty(total, codes.shape[1]).normal_()[rows]
        level = self.noise_level
        level = level.to(codes.device) if isinstance(level, Tensor) else level
        return (1 - level**2) ** 0.5 * codes + level * self.code_scale * noise

    def _infer(self, network: Callable[..., Tensor], *inputs: Tensor) -> Tensor:
        require(self.is_built, "the model has no layers yet: fit it, or give it image_shape and class_names")
        rows = max(INFERENCE_VALUES // math.prod(self.domain.shapes(self.image_shape)[0]), 1)
        parts = zip(*(tensor.split(rows) for tensor in inputs), strict=True)
        with torch.no_grad(), checks.evaluating(self):
            return torch.cat([network(*(t.to(self.device) for t in part)) for part in parts]).contiguous()

    def prepare(self, rows: Tensor) -> Tensor:
        """Stored rows as the encoder takes them."""
        return self.domain.prepare(rows, self.dtype, self.channels_last)

    # Set-up

    def setup(self, stage: str) -> None:
        super().setup(stage)
        building.meet_data(self, getattr(self.trainer, "datamodule", None), stage)

    def on_fit_start(self) -> None:
        checks.batch_norm(self)
        if self.compile_networks:
            self.encoder.compile()
            self.decoder.compile()

    def configure_callbacks(self) -> list[Callback]:
        callbacks = self.trainer.callbacks  # type: ignore[attr-defined]
        if not any(isinstance(callback, _EarlyBuild) for callback in callbacks):
            callbacks.insert(0, _EarlyBuild())
        finishing = [Finishing()] if self.flow_steps or self.sampler is not None else []
        return [Pictures(), *([] if self.hiding is None else [LeakLimit()]), *finishing]

    def configure_optimizers(self) -> Any:
        optimizer = (self.optimizer or torch.optim.AdamW)(self.parameters())
        self.planned_steps = self.trainer.estimated_stepping_batches
        require(
            0 <= self.planned_steps < math.inf
            or not (self.schedule or self.kappa2_warmup or self.kappa2_decay or self.max_leak),
            "a schedule, a warm-up, a decay or max_leak needs the length of the run: set max_steps or max_epochs",
        )
        schedule = self.schedule or (lambda step, steps: 1.0)
        scheduler = LambdaLR(optimizer, lambda step: schedule(step, int(max(self.planned_steps, 1))))
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": scheduler, "interval": "step"}}

    # Training

    def loss_parts(
        self, batch: Batch, number: int = 0, kappa2_share: float = 1.0, critic_share: float = 1.0
    ) -> dict[str, Tensor]:
        """The loss of batch `number` as "total", and its unweighted parts. Nothing leaves the device."""
        parts = batch_losses(self, batch, number)
        return {"total": self.total(parts, kappa2_share, critic_share), **parts}

    def total(self, parts: dict[str, Tensor], kappa2_share: float = 1.0, critic_share: float = 1.0) -> Tensor:
        """The weighted sum of the parts that are there."""
        fair = self.fair_weight * kappa2_share
        weights = {"sw": self.kappa1, "fair": fair, "critic": 1.0}
        weights |= {
            "fooling": getattr(self.critic, "weight", 0) * critic_share,
            "target": getattr(self.target, "weight", 0),
            "parity": getattr(self.target, "parity", 0) * fair,
        }
        return sum((weight * parts[name] for name, weight in weights.items() if name in parts), parts["reconstruction"])

    def training_step(self, batch: Any, batch_idx: int) -> Tensor:
        done = self.global_step / max(self.planned_steps, 1)
        share = min(self.global_step / (self.kappa2_warmup * self.planned_steps), 1.0) if self.kappa2_warmup else 1.0
        share *= 1 - self.kappa2_decay * self.global_step / max(self.planned_steps, 1)
        critic_share = min(done / CRITIC_WARMUP, 1.0) if 0 < self.planned_steps < math.inf else 1.0
        parts = self.loss_parts(as_batch(batch), batches_done(self.trainer), share, critic_share)
        if self.is_logging_step or self.device.type == "cpu":  # an accelerator is waited for on logged steps only
            self.require_finite(parts["total"])
        if self.is_logging_step:
            values = {f"loss/{name}": float(part.detach()) for name, part in parts.items()}
            rate = self.trainer.optimizers[0].param_groups[0]["lr"]
            self.log_scalars(values | {"schedule/kappa2": float(self.fair_weight) * share, "schedule/lr": rate})
            self.status["loss"] = values["loss/total"]
        return parts["total"]

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        checkpoint["state_dict"].update(finishing_state(self))  # a callback that averages weights has its own copies
        checkpoint["state_dict"].update({} if self.hiding is None else self.hiding.state_dict(prefix="hiding."))

    # Scoring

    def new_tally(self) -> Tally:
        return scoring.new_tally(self)

    def tally_batch(self, tally: Tally, batch: Any, with_loss: bool = False) -> None:
        scoring.tally_batch(self, tally, as_batch(batch), with_loss)

    def on_validation_epoch_start(self) -> None:
        self.tally = self.new_tally()

    def validation_step(self, batch: Any, batch_idx: int) -> None:
        self.tally_batch(self.tally, batch, with_loss=True)

    def on_validation_epoch_end(self) -> None:
        scoring.log_validation(self)

    on_test_epoch_start = on_validation_epoch_start

    def test_step(self, batch: Any, batch_idx: int) -> None:
        self.tally_batch(self.tally, batch)

    def on_test_epoch_end(self) -> None:
        scoring.publish_test(self)

    def predict_step(self, batch: Any, batch_idx: int = 0, dataloader_idx: int = 0) -> Tensor:
        """The codes of a batch: of images, or of a tuple that starts with them."""
        inputs = batch[0] if isinstance(batch, tuple | list) else batch
        return self.encode(inputs) if len(inputs) else self.prior.anchor.new_zeros(0, self.prior.dim)


class _EarlyBuild(Callback):
    """Makes the layers before any other callback is set up, since those that average weights copy the model then."""

    def setup(self, trainer: Trainer, model: Any, stage: str) -> None:
        model.setup(stage)
