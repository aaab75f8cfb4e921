"""The class-fair sliced Wasserstein autoencoder as a LightningModule: its arguments, and one step of training."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
from torch import Tensor, nn
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LambdaLR

from fairswae._support.errors import InputError, require, warn
from fairswae._support.precision import no_autocast
from fairswae._support.ranks import gather_rows, rank_and_size
from fairswae._support.seeding import derive_seed, seeded
from fairswae.autoencoder.backbones.backbone import Backbone
from fairswae.autoencoder.callbacks.code_fitting import CodeFitting
from fairswae.autoencoder.callbacks.fine_tuning import NoWorse
from fairswae.autoencoder.callbacks.pictures import Pictures
from fairswae.autoencoder.codes.noise import FixedNoise, Noise
from fairswae.autoencoder.codes.samplers import Sampler
from fairswae.autoencoder.codes.secret_noise import NOISE_VERSION
from fairswae.autoencoder.codes.swirl import Swirl
from fairswae.autoencoder.domain import Domain, default_domain
from fairswae.autoencoder.leak_limit import LeakLimitedNoise
from fairswae.autoencoder.scoring import ScoredAutoencoder
from fairswae.autoencoder.terms.critic import Critic
from fairswae.autoencoder.terms.decoded import ReconstructionTerm
from fairswae.autoencoder.terms.step import (
    Decoded,
    Rows,
    SampleJudge,
    Step,
    check_terms,
    run_terms,
    weighted_sum,
    with_user_terms,
)
from fairswae.autoencoder.terms.target import TargetHead
from fairswae.autoencoder.upgrades import upgrade
from fairswae.config.class_names import LISTS
from fairswae.config.specs import Spec, describe
from fairswae.data.grouped import agree_with_data
from fairswae.data.loader import Batch, as_batch
from fairswae.metrics.code_scores import MAX_CODES
from fairswae.metrics.exact import MAX_PAIRS
from fairswae.objectives import ESMFSWB
from fairswae.parts import Context, Part
from fairswae.sliced import Directions, Prior, Slicer, SpreadDirections
from fairswae.sliced.aiming import Aims
from fairswae.sliced.flow import SlicedFlow
from fairswae.sliced.shrinking import Unshrinking
from fairswae.sliced.terms import FairTerm, SlicedTerm, Slices
from fairswae.training.checkpoints.files import HEADER
from fairswae.training.checkpoints.fitted import state_of
from fairswae.training.internals import batches_done, works_on_copies
from fairswae.training.refusals import check_batch_norm
from fairswae.training.schedules import Schedule

MAX_FLOW_STEPS = 1000
MAX_SCORE_SAMPLES = MAX_PAIRS // MAX_CODES
DEFAULT_OBJECTIVE = ESMFSWB()
#: The steps over which the learning rate rises for weights from another run. At its full size, one step undoes them.
FINE_TUNING_WARMUP = 50
#: The order of the children in released checkpoints. An optimizer's state follows it, and the digest of the weights
#: seeds a table's noise. All other parts come after these.
_RELEASED_ORDER = "encoder decoder prior objective flow reconstruction hiding sampler slicer critic target terms aims"


class FairSWAE(ScoredAutoencoder):
    """Trains on reconstruction + κ₁ · SW(prior, all codes) + κ₂ · objective(prior, each class's codes).

    Many arguments are shorthand for a `Part`, which adds its own terms, layers and state.

    Args:
        encoder: Images → latent codes. `SmallEncoder` by default, and `VectorEncoder` for a table.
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
        slicer: Curves the slices. `ProbeSlices` aims them where the classes differ. None gives straight ones.
        code_noise: σ. Every code becomes √(1 − σ²) · code + σ · noise, in training and after it, which hides detail.
        critic: A GAN's discriminator on the decoded images, which makes them sharper.
        decoded_rows: Decode only so many rows of a batch. The sliced terms still see the codes of all.
        unshrink: Undo the pull of small batches towards codes that are narrower than the prior.
        target: A head that predicts the data's target from the codes, if the data has one.
        target_names: The target's classes, or one name if it is a number. Taken from the data if left out.
        max_leak: The highest AUC with which a probe may find the class in the codes. Training measures that on
            the validation split, and changes κ₂ and the noise to meet it. κ₂ starts at kappa2 · (1 + target's weight).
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
        parts: More parts, such as an `InvertibleMap`.
        backbone: The frozen network for a `Perceptual` loss, a `FeatureEncoder` and the critic. By default the one
            that the loss names.
        noise: Noise on the codes in place of `code_noise`, such as `LearnedNoise`.
    """

    group_sizes: Tensor | None
    fixed_by_checkpoint = (
        *("encoder", "decoder", "prior", "optimizer", "flow_steps", "swirl", "critic", "slicer", "target"),
        *("max_leak", "columns", "domain", "aim", "noise", *LISTS),
    )
    loss_settings = (
        *("objective", "kappa1", "kappa2", "aim", "reconstruction", "backbone", "noise", "critic", "target"),
        *LISTS,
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
        columns: nn.Module | None = None,
        swirl: float = 0.0,
        jitter: float = 0.0,
        terms: list[nn.Module] | None = None,
        domain: Domain | None = None,
        aim: float = 0.0,
        parts: list[Part] | None = None,
        backbone: Backbone | None = None,
        noise: Noise | None = None,
    ) -> None:
        super().__init__(encoder, decoder, prior, sampler, domain, channels_last)
        require(0 <= kappa1 < math.inf and 0 <= kappa2 < math.inf, "kappa1 and kappa2 must be zero or more")
        require(0 <= kappa2_warmup <= 1, f"kappa2_warmup is a share of the steps, 0 to 1, got {kappa2_warmup}")
        require(0 <= kappa2_decay <= 1, f"kappa2_decay is a share of kappa2, 0 to 1, got {kappa2_decay}")
        require(1 <= p < math.inf, f"p must be at least 1, got {p}")
        require(0 <= flow_steps <= MAX_FLOW_STEPS, f"flow_steps must be 0 to {MAX_FLOW_STEPS:,}, got {flow_steps}")
        require(1 <= score_samples <= MAX_SCORE_SAMPLES, f"score_samples must be 1 to {MAX_SCORE_SAMPLES:,}")
        require(decoded_rows is None or decoded_rows >= 1, f"decoded_rows must be 1 or more, got {decoded_rows}")
        require(0 <= jitter < 0.5, f"jitter must be from 0 to below 0.5, got {jitter}")
        require(all(isinstance(part, Part) for part in parts or ()), "each of parts must be an instance of Part")
        check_terms(terms or ())

        # A checkpoint describes the model by the attributes that are named like its arguments.
        self.directions = directions or SpreadDirections()
        self.objective = ESMFSWB() if objective is DEFAULT_OBJECTIVE else objective
        self.kappa1 = kappa1
        self.kappa2 = kappa2
        self.kappa2_warmup = kappa2_warmup
        self.kappa2_decay = kappa2_decay
        self.p = p
        self.optimizer = optimizer
        self.schedule = schedule
        self.flow_steps = flow_steps
        self.compile_networks = compile_networks
        self.score_samples = score_samples
        self.image_shape = tuple(image_shape or ())
        self.class_names = [str(name) for name in class_names or ()]
        self.reconstruction = reconstruction
        self.slicer = slicer
        self.code_noise = code_noise
        self.critic = critic
        self.decoded_rows = decoded_rows
        self.unshrink = unshrink
        self.target = target
        self.target_names = [str(name) for name in target_names] if target_names else None
        self.max_leak = max_leak
        self.columns: Any = columns
        self.swirl = swirl
        self.jitter = jitter
        self.terms = nn.ModuleList(terms) if terms else None
        self.aim = aim
        self.backbone = backbone
        self.register_buffer("group_sizes", None, persistent=False)  # of the training rows, with a mean of one

        self._expand_shorthand()
        for name in _RELEASED_ORDER.split():
            child = getattr(self, name)
            delattr(self, name)
            setattr(self, name, child)
        self.noise = noise
        self.parts = nn.ModuleList(parts) if parts else None
        if self.image_shape and self.class_names:
            self._build()

    def _expand_shorthand(self) -> None:
        """Make the parts that plain numbers among the arguments stand for."""
        self.flow = SlicedFlow(self.prior.dim, self.flow_steps)
        self.swirl_map = Swirl.for_prior(self.swirl, self.prior)
        self.aims = Aims(self.aim) if self.aim else None
        self.fixed_noise = None
        self.hiding = None
        if self.max_leak is not None:
            require(not self.swirl, "max_leak needs swirl 0: anyone can undo a swirl, so it would only disguise a leak")
            self.hiding = LeakLimitedNoise(self.code_noise, self.max_leak)
            is_complete = self.code_noise and self.kappa2 and self.objective
            require(is_complete, "max_leak needs code_noise, kappa2 and an objective")
        elif self.code_noise:
            self.fixed_noise = FixedNoise(self.code_noise)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        upgrade(self)

    # One step of training

    def training_step(self, batch: Any, batch_idx: int) -> Tensor:
        steps = self.planned_steps
        progress = self.global_step / steps if 0 < steps < math.inf else 1.0
        kappa2_share = self._kappa2_share(self.global_step, steps)
        number = batches_done(self.trainer)
        losses, step = self._losses_and_step(as_batch(batch), number, kappa2_share, progress)
        self._last_step: tuple[Step, int] = (step, number)

        if self.is_logging_step or self.device.type == "cpu":  # an accelerator is waited for on logged steps only
            self.require_finite(losses["total"])
        if self.is_logging_step:
            values = {f"loss/{name}": float(loss.detach()) for name, loss in losses.items()}
            values["loss/total"] -= values.get("loss/critic", 0)  # the critic's loss is not the autoencoder's
            values["schedule/kappa2"] = float(self.fair_weight) * kappa2_share
            values["schedule/lr"] = self.trainer.optimizers[0].param_groups[0]["lr"]
            self.log_scalars(values)
            self.status["loss"] = values["loss/total"]
        return losses["total"]

    def on_after_backward(self) -> None:
        if "_last_step" not in vars(self):  # a subclass has a training step of its own
            return
        step, number = vars(self).pop("_last_step")
        for name, part in self.named_parts().items():
            if part.overrides(Part.after_step):
                with torch.no_grad(), no_autocast(self.device), seeded(self.seed, name, number, device=self.device):
                    part.after_step(step)

    def loss_parts(
        self, batch: Batch, number: int = 0, kappa2_share: float = 1.0, progress: float = 1.0
    ) -> dict[str, Tensor]:
        """Compute the loss of one batch. Nothing is read back from the device.

        Args:
            batch: This rank's rows.
            number: The batch's number in the run, from which all its random draws follow.
            kappa2_share: The factor on κ₂ that warm-up and decay give.
            progress: The share of the run that is done.

        Returns:
            The loss as "total", and each term's unweighted scalar under its name.
        """
        losses, _ = self._losses_and_step(batch, number, kappa2_share, progress)
        return losses

    def _losses_and_step(
        self, batch: Batch, number: int, kappa2_share: float, progress: float
    ) -> tuple[dict[str, Tensor], Step]:
        device = batch.inputs.device
        rank, _ = rank_and_size()
        terms = self.loss_terms(kappa2_share, progress)
        with seeded(self.seed, "networks", number, rank, device=device):
            inputs = self.prepare(batch.inputs)
            encoder_inputs = inputs
            if self.jitter:
                seed = derive_seed(self.seed, "jitter", number)
                encoder_inputs = self.domain.jittered(inputs, self.jitter, batch.total, seed)
            posterior = self.posterior(encoder_inputs)

            with seeded(self.seed, "rebuilt", number, device=device):  # alike on all ranks, which each take a share
                codes = posterior.sample(batch.total)
                reconstructed = self.reconstructed_rows(batch)
                generated, sample_codes, sources = self._samples_to_judge(batch, codes)
            decoder_codes = reconstructed.of(codes)
            labels = reconstructed.of(batch.labels)
            if generated.count:
                decoder_codes = torch.cat([decoder_codes, sample_codes])
                labels = torch.cat([labels, generated.of(batch.labels)])
            outputs = self.float_outputs(decoder_codes, labels)
            decoded = Decoded(outputs, labels, reconstructed, generated, sources)

            step = Step(batch, inputs, codes, decoded, self.float_outputs, self.domain, self.slices, posterior)
            losses = run_terms(terms, step, self.seed, number)
        return {"total": weighted_sum(terms, losses), **losses}, step

    def _samples_to_judge(self, batch: Batch, codes: Tensor) -> tuple[Rows, Tensor, Tensor | None]:
        """The rows whose labels the generated samples take, this rank's codes for them, and `Decoded.sources`."""
        judge = next((part for part in self.named_parts().values() if isinstance(part, SampleJudge)), None)
        rows = Rows(0 if judge is None else judge.draws, batch.total, codes.device)
        if judge is None or not rows.count:
            return rows, codes[:0], None
        chosen = self.prior.sample(rows.count)
        sources = judge.choose_sources(chosen, batch.total)
        if sources is not None:
            real_codes = gather_rows(codes.detach(), batch.total)[sources]
            chosen = real_codes if self.code_stride else torch.where(sources[:, None] >= 0, real_codes, chosen)
        return rows, chosen[rows.local], sources

    def loss_terms(self, kappa2_share: float = 1.0, progress: float = 1.0) -> dict[str, nn.Module]:
        """Collect the terms of the loss, at their present weights.

        Args:
            kappa2_share: The factor on κ₂ that warm-up and decay give.
            progress: The share of the run that is done.

        Returns:
            The terms by name: reconstruction, those of the arguments' parts, the sliced ones, and then the user's.
        """
        context = self.context()
        fair_weight = None
        if self.objective is not None:
            fair_weight = self._fair_weight(context) * kappa2_share
        context = replace(context, progress=progress, fair_weight=fair_weight)

        terms: dict[str, nn.Module] = {"reconstruction": ReconstructionTerm(self.reconstruction_loss)}
        for name, part in self.named_parts().items():
            if name.partition(".")[0] not in LISTS:
                terms |= part.loss_terms(context)
        terms["sw"] = SlicedTerm(self.kappa1)
        if self.objective is not None:
            terms["fair"] = FairTerm(self.objective, fair_weight)
        return with_user_terms(terms, [*(self.terms or ()), *(self.parts or ())], context)

    @property
    def slices(self) -> Slices:
        """What measures a step's sliced costs."""
        return Slices(
            prior=self.prior,
            directions=self.directions,
            p=self.p,
            slicer=self.slicer,
            objective=self.objective,
            warp=self.maps.symmetries,
            unshrinking=self._unshrinking if self.unshrink else None,
            aims=self.aims,
        )

    @cached_property
    def _unshrinking(self) -> Unshrinking:
        return Unshrinking()

    @property
    def fair_weight(self) -> float | Tensor:
        """κ₂ before warm-up and decay: `kappa2`, or what the parts have made of it."""
        return self._fair_weight(self.context())

    def _fair_weight(self, context: Context) -> float | Tensor:
        weight: float | Tensor = self.kappa2
        for part in self.named_parts().values():
            weight = part.adjust_fair_weight(weight, context)
        return weight

    def _kappa2_share(self, step: int, steps: float) -> float:
        warmup = min(step / (self.kappa2_warmup * steps), 1.0) if self.kappa2_warmup else 1.0
        return warmup * (1 - self.kappa2_decay * step / max(steps, 1))

    @cached_property
    def planned_steps(self) -> float:
        """The length of the run, which may be infinite."""
        steps = self.trainer.estimated_stepping_batches
        needs_length = self.schedule or self.kappa2_warmup or self.kappa2_decay or self.max_leak
        require(
            0 <= steps < math.inf or not needs_length,
            "a schedule, a warm-up, a decay or max_leak needs the length of the run: set max_steps or max_epochs",
        )
        return steps

    # The life of the parts

    def context(self) -> Context:
        context = super().context()
        backbone = self.backbone or getattr(self.reconstruction, "backbone", None)
        return replace(
            context,
            members=[*context.members, backbone],
            seed=self.seed,
            target_names=self.target_names or (),
            class_sizes=self.group_sizes,
        )

    def meet_data(self, stage: str) -> None:
        """Take from the DataModule what the model was not given, and make any layers that it lacks."""
        vars(self).pop("planned_steps", None)
        data: Any = getattr(self.trainer, "datamodule", None)
        if hasattr(data, "follow"):
            data.follow(self)
        self.image_shape, self.class_names = agree_with_data(self.image_shape, self.class_names, data)
        if not self.is_built:
            require(
                not works_on_copies(self.trainer),
                "with this strategy the model must have its layers before fit: give it image_shape and class_names",
            )
            self.target_names = self.target_names or getattr(data, "target_names", None)
            self.columns = self.columns or getattr(data, "columns", None)
            self._build()
        if stage != "fit":
            return

        if self.target is not None and "train" in getattr(data, "splits", ()):
            require(
                self.target_names or not data.target_names,
                "the data has a target, but the model has none. Leave out its image_shape, or give target_names",
            )
        if "train" in getattr(data, "splits", ()):
            counts = data.splits["train"].labels.bincount(minlength=len(self.class_names))
            self.group_sizes = (counts / counts.float().mean()).to(self.prior.anchor)
        self.build_training_layers()

    def _build(self) -> None:
        domain = self.domain
        if domain.is_default:  # which stands for images until the data is known
            domain, self.columns = default_domain(self.image_shape, self.columns)
        if self.reconstruction is not None:
            self.reconstruction = domain.adapted(self.reconstruction)
        with seeded(self.seed, "weights"):
            self.make_layers(self.image_shape, self.class_names, domain)
        for layer in self.modules():
            if self.channels_last and isinstance(layer, nn.Conv2d | nn.ConvTranspose2d):
                layer.to(memory_format=torch.channels_last)

    def build_training_layers(self) -> None:
        """Let the parts make the layers that need the backbone, which only training has to fetch."""
        context = self.context()
        for name, part in self.named_parts().items():
            if not part.overrides(Part.build_training_layers):
                continue
            entries = len(part.state_dict())
            with seeded(self.seed, name):
                part.build_training_layers(context)
            if self._trainer and len(part.state_dict()) > entries:
                message = f"with this strategy a {type(part).__name__} cannot be trained. Use ddp"
                require(not works_on_copies(self.trainer), message)

    def on_fit_start(self) -> None:
        check_batch_norm(self)
        self._check_needs()
        if self.compile_networks:
            self.encoder.compile()
            self.decoder.compile()

    def _check_needs(self) -> None:
        """Refuse to start a run in which a part would do nothing. One that has begun so goes on, with a warning."""
        context = self.context()
        needs = []
        for part in self.named_parts().values():
            needs += part.unmet_needs(context)
            if part.overrides(Part.fit_to_codes) and not part.fitted_state:
                needs.append(f"{type(part).__name__} has a fit_to_codes, so it must name its fitted_state")
        if needs and self.header is None:
            raise InputError("; ".join(needs))
        for need in needs:
            warn(need)

    def on_train_start(self) -> None:
        super().on_train_start()
        self.noise_version = NOISE_VERSION  # its codes change now in any case
        for part in self.named_parts().values():
            part.reset_fit()

    def configure_callbacks(self) -> list[Callback]:
        given = self.trainer.callbacks  # type: ignore[attr-defined]
        if not any(isinstance(callback, _EarlyBuild) for callback in given):
            given.insert(0, _EarlyBuild())
        # `test` draws the curves that `fit` collected.
        pictures = next((callback for callback in given if type(callback) is Pictures), Pictures())
        of_parts = [callback for part in self.named_parts().values() for callback in part.make_callbacks()]
        return [pictures, NoWorse(), *of_parts, CodeFitting()]

    def configure_optimizers(self) -> Any:
        optimizer = (self.optimizer or torch.optim.AdamW)(self.parameters())
        vars(self).pop("planned_steps", None)  # a search for the learning rate has a length of its own
        steps = self.planned_steps

        def factor(step: int) -> float:
            scheduled = self.schedule(step, int(max(steps, 1))) if self.schedule else 1.0
            warmup = min((step + 1) / FINE_TUNING_WARMUP, 1.0) if self.init_from else 1.0
            return scheduled * warmup

        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": LambdaLR(optimizer, factor), "interval": "step"}}

    # Checkpoints

    def fitted_names(self, parts: Sequence[Part | None] | None = None) -> tuple[str, ...]:
        """The starts of the names in `state_dict` that some parts, or by default all, fit when training ends."""
        names = []
        for prefix, part in self.named_parts().items():
            if parts is None or part in parts:
                names += [f"{prefix}.{name}" for name in part.fitted_state]
        return tuple(names)

    def not_transferred(self, source: Mapping[str, Any]) -> tuple[str, ...]:
        context = self.context()
        names = ["prior."]
        if not self.domain.takes_rows_like(source):
            names += _dense_layers(self.encoder, "encoder")[:1] + _dense_layers(self.decoder, "decoder")[-1:]
        for prefix, part in self.named_parts().items():
            names += [f"{prefix}.{name}" for name in part.not_transferred(source, context)]
        return tuple(names)

    def spec(self) -> Spec:
        spec = super().spec()
        arguments = spec["init_args"]
        for name in LISTS:
            if not self.run_config.get("model") and name in arguments:
                arguments[name] = describe(list(getattr(self, name) or ())) or None
        if self.domain.is_default and "domain" in arguments:
            arguments["domain"] = None
        return spec

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        checkpoint[HEADER]["noise_version"] = self.noise_version
        # A callback that averages weights has put its stale copies of these there.
        checkpoint["state_dict"].update(state_of(self, self.fitted_names()))

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        self.noise_version = checkpoint[HEADER].get("noise_version", 1)


def _dense_layers(network: nn.Module, prefix: str) -> list[str]:
    return [f"{name}." for name, layer in network.named_modules(prefix=prefix) if isinstance(layer, nn.Linear)]


class _EarlyBuild(Callback):
    """Makes the layers before any other callback is set up, since those that average weights copy the model then."""

    def setup(self, trainer: Trainer, model: Any, stage: str) -> None:
        model.setup(stage)
