"""The class-fair sliced Wasserstein autoencoder, as a LightningModule: data → encoder → terms → a number."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
from torch import Tensor, nn
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LambdaLR

from fairswae._support.errors import require, warn
from fairswae._support.precision import at_least_float32, no_autocast
from fairswae._support.ranks import gather_rows, rank_and_size
from fairswae._support.seeding import derive_seed, seeded
from fairswae.autoencoder.callbacks.class_curves import CHARTS
from fairswae.autoencoder.callbacks.code_fitting import FITTED, CodeFitting
from fairswae.autoencoder.callbacks.fine_tuning import NoWorse
from fairswae.autoencoder.callbacks.pictures import Pictures
from fairswae.autoencoder.codes.samplers import Sampler
from fairswae.autoencoder.codes.swirl import swirled
from fairswae.autoencoder.domain import Domain, Pixels
from fairswae.autoencoder.model import Autoencoder, evaluating
from fairswae.autoencoder.networks.features import FeatureEncoder
from fairswae.autoencoder.record import SplitRecord
from fairswae.autoencoder.terms.critic import WARMUP as CRITIC_WARMUP, Critic
from fairswae.autoencoder.terms.decoded import CriticTerm, FoolingTerm, ReadingTerm, ReconstructionTerm, feature_maps
from fairswae.autoencoder.terms.perceptual import Perceptual
from fairswae.autoencoder.terms.reconstruction import BCEPlusL1
from fairswae.autoencoder.terms.step import Decoded, Rows, Step, named_terms, run_terms, weighted_sum
from fairswae.autoencoder.terms.target import ParityTerm, TargetHead, TargetTerm
from fairswae.autoencoder.validation import ValidationLoss
from fairswae.config.specs import Spec, describe
from fairswae.data.grouped import GroupedData, agree_with_data
from fairswae.data.loader import Batch, as_batch
from fairswae.metrics.code_scores import MAX_CODES
from fairswae.metrics.exact import MAX_PAIRS
from fairswae.metrics.fairness import f_and_w
from fairswae.objectives import ESMFSWB
from fairswae.sliced import Directions, Prior, Slicer, SpreadDirections
from fairswae.sliced.aiming import Aims
from fairswae.sliced.shrinking import Unshrinking
from fairswae.sliced.terms import FairTerm, SlicedTerm, Slices
from fairswae.tabular.data.columns import Columns
from fairswae.tabular.domain import Vectors, domain_of
from fairswae.tabular.leak_limit import FOUND, Gauge, Hiding, LeakLimit
from fairswae.training.averaging import keep_averages_on_device
from fairswae.training.checkpoints.fitted import state_of
from fairswae.training.internals import batches_done, works_on_copies
from fairswae.training.refusals import check_batch_norm
from fairswae.training.schedules import Schedule
from fairswae.training.task import Task

MAX_CLASS_CURVES = 100
MAX_SCORE_SAMPLES = MAX_PAIRS // MAX_CODES
DEFAULT_OBJECTIVE = ESMFSWB()
#: Added to `val/score` of a collapsed model, so that any other beats it, and early stopping still sees progress.
COLLAPSE_PENALTY = 1000.0
#: The steps over which the learning rate rises for weights from another run. At its full size, one step undoes them.
FINE_TUNING_WARMUP = 50
#: The order of the weights. An optimizer's state follows it, and their digest seeds a table's noise.
_PARTS = "encoder decoder prior objective flow reconstruction hiding sampler slicer critic target terms aims"


class FairSWAE(Autoencoder, Task):  # type: ignore[misc,override]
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
        swirl: Wind the codes about the origin, by so many turns for each unit of radius. It flatters F and W, and
            changes no image.
        jitter: In training, the encoder sees each image stretched, turned and shifted at random by up to about this
            share, and the decoder must give back the original. It helps where images are few. A table's features
            get Gaussian noise of this size, times the root of the number of its measured columns.
        terms: More terms of the loss. Each is a module from a `Step` to one number, with an optional `weight`.
        domain: What the rows are, if neither images nor a table.
        aim: Within the fair term, the weight of one more slice for each class, along which that class has lately been
            lying apart. Random slices hardly see a class in a large code.
    """

    group_sizes: Tensor | None
    fixed_by_checkpoint = (
        *("encoder", "decoder", "prior", "optimizer", "flow_steps", "swirl", "critic", "slicer", "target"),
        *("max_leak", "columns", "terms", "domain", "aim"),
    )
    unplotted = ("class_chance", "rl_mean_image", "w2_latent", "max_leak")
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
        terms: list[nn.Module] | None = None,
        domain: Domain | None = None,
        aim: float = 0.0,
    ) -> None:
        super().__init__(encoder, decoder, prior, sampler, domain, flow_steps, swirl, code_noise, channels_last)
        require(0 <= kappa1 < math.inf and 0 <= kappa2 < math.inf, "kappa1 and kappa2 must be zero or more")
        require(0 <= kappa2_warmup <= 1, f"kappa2_warmup is a share of the steps, 0 to 1, got {kappa2_warmup}")
        require(0 <= kappa2_decay <= 1, f"kappa2_decay is a share of kappa2, 0 to 1, got {kappa2_decay}")
        require(1 <= p < math.inf, f"p must be at least 1, got {p}")
        require(1 <= score_samples <= MAX_SCORE_SAMPLES, f"score_samples must be 1 to {MAX_SCORE_SAMPLES:,}")
        require(decoded_rows is None or decoded_rows >= 1, f"decoded_rows must be 1 or more, got {decoded_rows}")
        require(0 <= jitter < 0.5, f"jitter must be from 0 to below 0.5, got {jitter}")
        if max_leak is not None:
            require(not swirl, "max_leak needs swirl 0: anyone can undo a swirl, so it would only disguise a leak")
            require(0.5 <= max_leak <= 1, f"max_leak is an AUC, from 0.5 (chance) to 1, got {max_leak}")
            require(code_noise and kappa2 and objective, "max_leak needs code_noise, kappa2 and an objective")
        self.directions = directions or SpreadDirections()
        self.objective = ESMFSWB() if objective is DEFAULT_OBJECTIVE else objective
        self.kappa1 = kappa1
        self.kappa2 = kappa2
        self.kappa2_warmup = kappa2_warmup
        self.kappa2_decay = kappa2_decay
        self.p = p
        self.slicer = slicer
        self.unshrink = unshrink
        self.aim = aim
        self.aims = Aims(aim) if aim else None
        self.reconstruction = reconstruction
        self.critic = critic
        self.decoded_rows = decoded_rows
        self.jitter = jitter
        self.target = target
        self.target_names = [str(name) for name in target_names] if target_names else None
        self.max_leak = max_leak
        self.hiding = None if max_leak is None else Hiding()
        self.columns = columns
        self.terms = nn.ModuleList(named_terms(terms).values()) if terms else None
        self.optimizer = optimizer
        self.schedule = schedule
        self.compile_networks = compile_networks
        self.score_samples = score_samples
        self.image_shape = tuple(image_shape or ())
        self.class_names = [str(name) for name in class_names or ()]
        self.register_buffer("group_sizes", None, persistent=False)  # of the training rows, with a mean of one
        for name in _PARTS.split():
            part = getattr(self, name)
            delattr(self, name)
            setattr(self, name, part)
        if self.image_shape and self.class_names:
            self._build()

    def __setstate__(self, state: dict[str, Any]) -> None:
        lacking = {name: None for name in ("terms", "aims") if name not in state["_modules"]}  # 0.2 had neither
        super().__setstate__(lacking | {"aim": 0.0} | state)

    # One step of training

    def training_step(self, batch: Any, batch_idx: int) -> Tensor:
        step, steps = self.global_step, self.planned_steps
        share = min(step / (self.kappa2_warmup * steps), 1.0) if self.kappa2_warmup else 1.0
        share *= 1 - self.kappa2_decay * step / max(steps, 1)
        critic_share = min(step / steps / CRITIC_WARMUP, 1.0) if 0 < steps < math.inf else 1.0
        parts = self.loss_parts(as_batch(batch), batches_done(self.trainer), share, critic_share)
        if self.is_logging_step or self.device.type == "cpu":  # an accelerator is waited for on logged steps only
            self.require_finite(parts["total"])
        if self.is_logging_step:
            values = {f"loss/{name}": float(part.detach()) for name, part in parts.items()}
            values["loss/total"] -= values.get("loss/critic", 0)  # the critic's own loss is not the model's
            rate = self.trainer.optimizers[0].param_groups[0]["lr"]
            self.log_scalars(values | {"schedule/kappa2": float(self.fair_weight) * share, "schedule/lr": rate})
            self.status["loss"] = values["loss/total"]
        return parts["total"]

    def loss_parts(
        self, batch: Batch, number: int = 0, kappa2_share: float = 1.0, critic_share: float = 1.0
    ) -> dict[str, Tensor]:
        """The loss of batch `number` as "total", and its unweighted parts. Nothing leaves the device."""
        total, device = batch.total, batch.inputs.device
        terms = self.loss_terms(kappa2_share, critic_share)
        with seeded(self.seed, "networks", number, rank_and_size()[0], device=device):
            inputs = self.prepare(batch.inputs)
            seed = derive_seed(self.seed, "jitter", number)
            codes = self.encoder(self.domain.jittered(inputs, self.jitter, total, seed) if self.jitter else inputs)
            with seeded(self.seed, "rebuilt", number, device=device):  # alike on all ranks, which each take their part
                codes = self.noisy(at_least_float32(codes), total)
                rebuilt = Rows(min(self.decoded_rows or total, total), total, device)
                lenders = Rows(0 if self.critic is None else self.critic.draws, total, device)
                shown, labels = rebuilt.of(codes), rebuilt.of(batch.labels)
                if lenders.count:
                    shown = torch.cat([shown, self._judged_codes(lenders.count, codes, total)[lenders.places]])
                    labels = torch.cat([labels, lenders.of(batch.labels)])
            decoded = Decoded(self._decoded(shown, labels), labels, rebuilt, lenders)
            step = Step(batch, inputs, codes, decoded, self._decoded, self.domain, self.slices)
            parts = run_terms(terms, step, self.seed, number)
        return {"total": weighted_sum(terms, parts), **parts}

    def loss_terms(self, kappa2_share: float = 1.0, critic_share: float = 1.0) -> dict[str, nn.Module]:
        """The terms that the arguments stand for, at their present weights, and then the user's own."""
        loss, fair = self.reconstruction_loss, self.fair_weight * kappa2_share
        terms: dict[str, nn.Module] = {"reconstruction": ReconstructionTerm(loss, self.critic)}
        if self.critic is not None:
            terms["fooling"] = FoolingTerm(self.critic, loss, self.critic.weight * critic_share)
            terms["critic"] = CriticTerm(self.critic, loss)
            if self.critic.reader is not None:
                terms["reading"] = ReadingTerm(self.critic, loss, self.critic.reading * critic_share)
        if self.target is not None and self.target_names:
            terms["target"] = TargetTerm(self.target, self.target.weight, self.group_sizes)
            if self.target.parity and self.objective is not None:
                terms["parity"] = ParityTerm(self.target, self.target.parity * fair)
        terms["sw"] = SlicedTerm(self.kappa1)
        if self.objective is not None:
            terms["fair"] = FairTerm(self.objective, fair)
        return terms | named_terms(list(self.terms or ()))

    @property
    def reconstruction_loss(self) -> nn.Module:
        return self.domain.default_loss if self.reconstruction is None else self.reconstruction

    @property
    def slices(self) -> Slices:
        warp, unshrinking = partial(swirled, turns=self.turns), self._unshrinking if self.unshrink else None
        return Slices(self.prior, self.directions, self.p, self.slicer, self.objective, warp, unshrinking, self.aims)

    @property
    def noise_level(self) -> float | Tensor:
        """σ: `code_noise`, or more where `max_leak` has needed it."""
        return self.code_noise if self.hiding is None else self.hiding.noise_level(self.code_noise)

    def coarsened(self, codes: Tensor) -> Tensor:
        return self.target.snapped(codes) if self.target and self.target.snaps and not self.training else codes

    @property
    def fair_weight(self) -> float | Tensor:
        """κ₂ before warm-up and decay: `kappa2`, or what `max_leak` has made of it."""
        if self.hiding is None:
            return self.kappa2
        rivals = 1 + (self.target.weight if self.target is not None and self.target_names else 0)
        return self.kappa2 * rivals * self.hiding.weight_factor

    @cached_property
    def planned_steps(self) -> float:
        """The length of the run, which may be infinite."""
        steps = self.trainer.estimated_stepping_batches
        require(
            0 <= steps < math.inf or not (self.schedule or self.kappa2_warmup or self.kappa2_decay or self.max_leak),
            "a schedule, a warm-up, a decay or max_leak needs the length of the run: set max_steps or max_epochs",
        )
        return steps

    @cached_property
    def _unshrinking(self) -> Unshrinking:
        return Unshrinking()

    def _judged_codes(self, count: int, codes: Tensor, total: int) -> Tensor:
        """Draws from the prior, of which some give way to codes of the batch, so that translations are judged too."""
        drawn = self.prior.sample(count)
        if self.critic is None or not (self.critic.translations and self.conditional):
            return drawn
        real = gather_rows(codes.detach(), total)[torch.randint(total, (count,), device=codes.device)]
        return torch.where(torch.rand_like(drawn[:, :1]) < self.critic.translations, real, drawn)

    def _decoded(self, codes: Tensor, labels: Tensor) -> Tensor:
        return at_least_float32(self.raw_outputs(codes.to(self.dtype), labels))

    # Set-up

    def setup(self, stage: str) -> None:
        """Take from the DataModule what the model was not given, and make any layers that it lacks."""
        super().setup(stage)
        vars(self).pop("planned_steps", None)
        data: Any = getattr(self.trainer, "datamodule", None)
        if hasattr(data, "follow"):
            data.follow(self)
        self.image_shape, self.class_names = agree_with_data(self.image_shape, self.class_names, data)
        if not self.is_built:
            self.target_names = self.target_names or getattr(data, "target_names", None)
            self.columns = self.columns or getattr(data, "columns", None)
            require(
                not works_on_copies(self.trainer),
                "with this strategy the model must have its layers before fit: give it image_shape and class_names",
            )
            self._build()
        if stage == "fit" and self.target is not None and "train" in getattr(data, "splits", ()):
            require(
                self.target_names or not data.target_names,
                "the data has a target, but the model has none. Leave out its image_shape, or give target_names",
            )
            counts = data.splits["train"].labels.bincount(minlength=len(self.class_names))
            self.group_sizes = (counts / counts.float().mean()).to(self.prior.anchor)
        if stage == "fit" and isinstance(self.encoder, FeatureEncoder) and self.encoder.frozen is None:
            require(not works_on_copies(self.trainer), "with this strategy a FeatureEncoder cannot be trained. Use ddp")
            self.lend_features(self.encoder)
        if stage == "fit" and self.critic is not None and not self.critic.heads:
            require(not works_on_copies(self.trainer), "with this strategy a critic cannot be trained. Use ddp")
            self.build_critic(self.critic)

    def _build(self) -> None:
        domain = self.domain
        if type(domain) is Pixels:  # the default, until the data is known
            domain, self.columns = domain_of(self.image_shape, self.columns)
        require(domain.has_pictures or not self.swirl, "a swirl is for images. Set it to 0")
        require(domain.has_pictures or self.critic is None, f"a critic judges images, not {domain.noun}")
        self.reconstruction = None if self.reconstruction is None else domain.adapted(self.reconstruction)
        with seeded(self.seed, "weights"):
            shapes = self.make_layers(self.image_shape, self.class_names, domain)
            if self.aims is not None:
                self.aims.build(len(self.class_names), self.prior.dim)
            if self.slicer is not None:
                self.slicer.build(self.prior.dim, self.code_scale)
            if self.target is not None and self.target_names:
                self.target.build(shapes, len(self.target_names))
        for layer in self.modules():
            if self.channels_last and isinstance(layer, nn.Conv2d | nn.ConvTranspose2d):
                layer.to(memory_format=torch.channels_last)

    def lend_features(self, encoder: FeatureEncoder) -> None:
        """Give it a copy of the loss's network, which only training has to fetch."""
        frozen = self.reconstruction.resnet() if isinstance(self.reconstruction, Perceptual) else None
        if frozen is None:
            warn("the encoder does without frozen features, since it takes them from a Perceptual loss's ResNet")
            return
        with seeded(self.seed, "features"):
            encoder.carry(frozen)

    def build_critic(self, critic: Critic) -> None:
        """Make its heads. Only training needs them, since their sizes may come from a pretrained network."""
        with seeded(self.seed, "critic"), torch.no_grad():
            (maps,) = feature_maps(self.reconstruction_loss, torch.zeros(1, *self.image_shape))
            critic.build([part.shape[1] for part in maps], len(self.class_names) if self.conditional else 1)

    def on_fit_start(self) -> None:
        check_batch_norm(self)
        if self.compile_networks:
            self.encoder.compile()
            self.decoder.compile()

    def configure_callbacks(self) -> list[Callback]:
        callbacks = self.trainer.callbacks  # type: ignore[attr-defined]
        if not any(isinstance(callback, _EarlyBuild) for callback in callbacks):
            callbacks.insert(0, _EarlyBuild())
        if self.trainer.strategy.root_device.type != "cpu":
            keep_averages_on_device(callbacks)
        pictures = next((own for own in callbacks if type(own) is Pictures), Pictures())  # `test` draws fit's curves
        own: list[Callback] = [pictures, NoWorse(self.validation_loss)]
        if self.hiding is not None and self.max_leak:
            own.append(LeakLimit(self.hiding, self.max_leak, self.code_noise, self.gauge, self.target))
        if self.flow_steps or self.sampler is not None:
            own.append(CodeFitting(self.flow, self.sampler, self.prior, self.own_codes))
        return own

    def configure_optimizers(self) -> Any:
        optimizer = (self.optimizer or torch.optim.AdamW)(self.parameters())
        vars(self).pop("planned_steps", None)  # a search for the learning rate has a length of its own
        steps = self.planned_steps

        def factor(step: int) -> float:
            gentle = min((step + 1) / FINE_TUNING_WARMUP, 1.0) if self.init_from else 1.0
            return (self.schedule(step, int(max(steps, 1))) if self.schedule else 1.0) * gentle

        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": LambdaLR(optimizer, factor), "interval": "step"}}

    def spec(self) -> Spec:
        spec = super().spec()
        if not self.run_config.get("model") and "terms" in spec["init_args"]:
            spec["init_args"]["terms"] = describe(list(self.terms or ())) or None
        if type(self.domain) in (Pixels, Vectors) and "domain" in spec["init_args"]:  # the data tells which
            spec["init_args"]["domain"] = None
        return spec

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        # A callback that averages weights has its own copies of these.
        checkpoint["state_dict"].update(state_of(self, FITTED + FOUND))

    # Scoring, which is in full precision whatever the training used

    def own_codes(self, batch: Batch) -> Tensor:
        """This rank's codes, with their noise and before the flow. It may have no rows."""
        codes = self.prior.anchor.new_zeros(0, self.prior.dim)
        if len(batch.labels):
            codes = self.encoder(self.prepare(batch.inputs.to(self.device)))
        return self.noisy(at_least_float32(codes), batch.total)

    def gauge(self, data: GroupedData, split: str) -> Gauge:
        with no_autocast(self.device):
            return Gauge(data, split, partial(self._infer, lambda rows: self.encoder(self.prepare(rows))), self.noisy)

    def new_record(self) -> SplitRecord:
        judged_by = None if self.target is not None and self.target_names else "unexplained"
        judged_by = "rl" if isinstance(self.reconstruction_loss, BCEPlusL1) else judged_by
        return SplitRecord(self.domain, self.class_names, self.conditional, judged_by)

    def record_batch(self, record: SplitRecord, batch: Batch, loss: ValidationLoss | None = None) -> None:
        """Add a batch to a record, and to a `loss` if one is wanted. That may need a feature network."""
        total, labels = batch.total, batch.labels.to(self.device)
        with torch.no_grad(), no_autocast(self.device), seeded("scored noise", len(record), device=self.device):
            inputs = self.prepare(batch.inputs.to(self.device).view(len(labels), *self.image_shape))
            wanted = at_least_float32(self.domain.wanted(inputs))
            codes = self.own_codes(batch)
            outputs = self._decoded(codes, labels) if len(labels) else wanted
            record.add(wanted, labels, self.finished(codes), outputs)
            if loss is not None:
                rebuilt = Rows(min(self.decoded_rows or total, total), total, self.device)
                decoded = Decoded(rebuilt.of(outputs), rebuilt.of(labels), rebuilt, Rows(0, total, self.device))
                loss.add(Step(batch, inputs, codes, decoded, self._decoded, self.domain, self.slices), len(record))

    def validation_loss(self, data: GroupedData) -> tuple[float, float]:
        """`val/loss` and the reconstruction error of the weights as they are. All ranks must call this."""
        record, loss = self.new_record(), ValidationLoss(self.loss_terms(), self.slices)
        with torch.no_grad(), evaluating(self):
            for batch in data.loader("val"):
                self.record_batch(record, self.transfer_batch_to_device(batch, self.device, 0), loss)
            record.merge()
            return loss.result(record)[0], next(iter(record.reconstruction.values()))

    def on_validation_epoch_start(self) -> None:
        self.record = self.new_record()
        self._validation = ValidationLoss(self.loss_terms(), self.slices)

    def validation_step(self, batch: Any, batch_idx: int) -> None:
        self.record_batch(self.record, as_batch(batch), self._validation)

    def on_validation_epoch_end(self) -> None:
        record = self.record
        record.merge()
        loss, distances = self._validation.result(record)
        scores = dict(list(record.reconstruction.items())[:1])
        scores["f_sliced"], scores["w_sliced"] = f_and_w(distances)
        self.status |= scores
        # Until the leak has been measured, and found below its limit, no checkpoint is a good one.
        bad = record.collapsed or (self.hiding is not None and not 0 < float(self.hiding.leak) <= (self.max_leak or 1))
        scores |= {"loss": loss, "score": loss + COLLAPSE_PENALTY * bad, "collapsed": float(record.collapsed)}
        scores = {f"val/{name}": value for name, value in scores.items()}
        fitting = self.trainer.state.fn == "fit"  # `validate` returns only what goes to the loggers
        self.log_dict(scores, logger=False if fitting else None, batch_size=1, sync_dist=True, reduce_fx="max")
        if fitting and not self.trainer.sanity_checking:
            del scores["val/score"]  # it is there for `monitor`, and its curve would be that of the loss
            for family, values in zip(CHARTS, (distances, record.class_errors()), strict=True):
                curves = list(zip(record.members, values, strict=True))[:MAX_CLASS_CURVES]
                scores |= {f"{family}/{name}": value for name, value in curves}
            self.log_scalars({name: value for name, value in scores.items() if math.isfinite(value)})

    def on_test_epoch_start(self) -> None:
        self.record = self.new_record()

    def test_step(self, batch: Any, batch_idx: int) -> None:
        self.record_batch(self.record, as_batch(batch))

    def on_test_epoch_end(self) -> None:
        """Work out the exact scores on rank 0, write them, and have `trainer.test` return them."""
        self.record.merge()
        if not self.trainer.is_global_zero:
            return
        scores = self.record.exact_scores(self.prior, self.turns, self.score_samples)
        data = getattr(self.trainer, "datamodule", None)
        if isinstance(data, GroupedData):
            split = data.scored_split
            scores |= {"data": type(data).__name__, "split": split, "data_digest": data.digest(split)}
            if self.hiding is not None or not self.domain.has_pictures:
                leak = self.gauge(data, split).leak().worst
                scores |= {"leak": None if math.isnan(leak) else leak, "max_leak": self.max_leak}
                scores |= {"kappa2": float(self.fair_weight), "code_noise": float(self.noise_level)}
        self.publish(scores | self.provenance())
        numbers = {name: value for name, value in scores.items() if isinstance(value, float)}
        self.log_dict(numbers, batch_size=1, rank_zero_only=True, logger=False if self.run_config else None)
        if self.record.collapsed:
            warn(self.domain.collapse_warning(scores))

    def predict_step(self, batch: Any, batch_idx: int = 0, dataloader_idx: int = 0) -> Tensor:
        """The codes of a batch: of images, or of a tuple that starts with them."""
        inputs = batch[0] if isinstance(batch, tuple | list) else batch
        return self.encode(inputs) if len(inputs) else self.prior.anchor.new_zeros(0, self.prior.dim)


class _EarlyBuild(Callback):
    """Makes the layers before any other callback is set up, since those that average weights copy the model then."""

    def setup(self, trainer: Trainer, model: Any, stage: str) -> None:
        model.setup(stage)
