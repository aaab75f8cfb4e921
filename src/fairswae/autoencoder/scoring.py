"""The half of `FairSWAE` that validates, tests and predicts. It works in full precision, whatever training used."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from fairswae._support.errors import warn
from fairswae._support.precision import at_least_float32, full_precision
from fairswae._support.seeding import seeded
from fairswae.autoencoder.callbacks.class_curves import CHARTS
from fairswae.autoencoder.codes.noise import Posterior
from fairswae.autoencoder.codes.places import one_place
from fairswae.autoencoder.leak_meter import LeakMeter
from fairswae.autoencoder.model import Autoencoder, evaluating
from fairswae.autoencoder.probing import with_strong_probe
from fairswae.autoencoder.record import SplitRecord
from fairswae.autoencoder.terms.reconstruction import BCE, BCEPlusL1
from fairswae.autoencoder.terms.step import Decoded, Rows, Step
from fairswae.autoencoder.validation import ValidationLoss
from fairswae.data.grouped import GroupedData
from fairswae.data.loader import Batch, as_batch
from fairswae.metrics.fairness import f_and_w
from fairswae.reports.scores import PROBES
from fairswae.sliced.terms import Slices
from fairswae.training.task import Task

MAX_CLASS_CURVES = 100
#: Added to `val/score` of a collapsed model, so that any other beats it, and early stopping still sees progress.
COLLAPSE_PENALTY = 1000.0


class ScoredAutoencoder(Autoencoder, Task):  # type: ignore[misc,override]
    """Lightning's hooks for validation, testing and prediction. `FairSWAE` gives the settings and the loss."""

    unplotted = ("class_chance", "rl_mean_image", "w2_latent", "max_leak", *PROBES)
    reconstruction: nn.Module | None
    target: Any
    target_names: Sequence[str] | None
    decoded_rows: int | None
    score_samples: int
    max_leak: float | None

    def loss_terms(self) -> dict[str, nn.Module]:
        """The terms of the loss, at their full weights."""
        raise NotImplementedError

    @property
    def slices(self) -> Slices:
        """What measures a step's sliced costs."""
        raise NotImplementedError

    @property
    def fair_weight(self) -> float | Tensor:
        """κ₂ before warm-up and decay."""
        raise NotImplementedError

    # What training and scoring share

    @property
    def reconstruction_loss(self) -> nn.Module:
        """The loss that was given, or else the domain's."""
        return self.domain.default_loss if self.reconstruction is None else self.reconstruction

    def reconstructed_rows(self, batch: Batch) -> Rows:
        """Choose the rows of a batch whose reconstructions count in the loss."""
        count = min(self.decoded_rows or batch.total, batch.total)
        return Rows(count, batch.total, batch.labels.device)

    def float_outputs(self, codes: Tensor, labels: Tensor) -> Tensor:
        """Run the decoder.

        Args:
            codes: (N, h) codes from before the invertible maps.
            labels: (N,) class indices.

        Returns:
            Its N raw outputs, in at least float32.
        """
        return at_least_float32(self.raw_outputs(codes, labels))

    def local_posterior(self, batch: Batch) -> Posterior:
        """The distribution of the codes of this rank's rows of a batch, of which there may be none."""
        if len(batch.labels):
            return self.posterior(self.prepare(batch.inputs.to(self.device)))
        shape = (0, self.encoder_width, *self.map_size(self.image_shape))
        return self.add_noise(at_least_float32(self.prior.anchor.new_zeros(shape)))

    # Records

    def new_record(self) -> SplitRecord:
        """Start an empty record of a split."""
        judged_by: str | None = "unexplained"
        if isinstance(self.reconstruction_loss, BCE | BCEPlusL1):
            judged_by = "rl"
        elif self.target is not None and self.target_names:
            judged_by = None
        return SplitRecord(self.domain, self.class_names, self.conditional, judged_by)

    def record_batch(self, record: SplitRecord, batch: Batch, loss: ValidationLoss | None = None) -> None:
        """Encode and decode a batch.

        Args:
            record: Gets its codes and errors.
            batch: This rank's rows.
            loss: Gets its terms, if it is given. That may need the backbone.
        """
        labels = batch.labels.to(self.device)
        with torch.no_grad(), full_precision(self.device), seeded("scored noise", len(record), device=self.device):
            inputs = self.prepare(batch.inputs.to(self.device).view(len(labels), *self.image_shape))
            targets = at_least_float32(self.domain.wanted(inputs))
            posterior = self.local_posterior(batch)
            codes = posterior.sample(batch.total)
            outputs = self.float_outputs(codes, labels) if len(labels) else targets
            record.add(targets, labels, self.maps(one_place(codes, batch.total)), outputs)
            if loss is None:
                return

            reconstructed = self.reconstructed_rows(batch)
            none_generated = Rows(0, batch.total, self.device)
            decoded = Decoded(reconstructed.of(outputs), reconstructed.of(labels), reconstructed, none_generated)
            step = Step(batch, inputs, codes, decoded, self.float_outputs, self.domain, self.slices, posterior)
            loss.add(step, len(record))

    def validation_loss(self, data: GroupedData) -> tuple[float, float]:
        """Compute `val/loss` and the reconstruction error of the weights as they are. All ranks must call this."""
        record = self.new_record()
        loss = ValidationLoss(self.loss_terms(), self.slices)
        with torch.no_grad(), evaluating(self):
            for batch in data.loader("val"):
                self.record_batch(record, self.transfer_batch_to_device(batch, self.device, 0), loss)
            record.merge()
            value, _ = loss.result(record)
        return value, record.reconstruction[record.error_name]

    # Lightning's hooks

    def on_validation_epoch_start(self) -> None:
        self.record = self.new_record()
        self._validation = ValidationLoss(self.loss_terms(), self.slices)

    def validation_step(self, batch: Any, batch_idx: int) -> None:
        self.record_batch(self.record, as_batch(batch), self._validation)

    def on_validation_epoch_end(self) -> None:
        record = self.record
        record.merge()
        loss, distances = self._validation.result(record)
        scores = {record.error_name: record.reconstruction[record.error_name]}
        scores["f_sliced"], scores["w_sliced"] = f_and_w(distances)
        self.status |= scores

        is_acceptable = not record.collapsed and all(part.meets_its_limits() for part in self.named_parts().values())
        scores["loss"] = loss
        scores["score"] = loss if is_acceptable else loss + COLLAPSE_PENALTY
        scores["collapsed"] = float(record.collapsed)
        scores = {f"val/{name}": value for name, value in scores.items()}
        fitting = self.trainer.state.fn == "fit"  # `validate` returns only what goes to the loggers
        self.log_dict(scores, logger=False if fitting else None, batch_size=1, sync_dist=True, reduce_fx="max")
        if not fitting or self.trainer.sanity_checking:
            return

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
        scores = self.record.exact_scores(self.prior, self.maps.symmetries, self.score_samples)
        if self.code_stride:
            scores["codes_are_maps"] = True
        data = getattr(self.trainer, "datamodule", None)
        if isinstance(data, GroupedData):
            split = data.scored_split
            scores = with_strong_probe(scores, self, self.record, data, split)
            scores |= {"data": type(data).__name__, "split": split, "data_digest": data.digest(split)}
            if self.max_leak is not None or self.domain.is_audited:
                scores |= self._leak_scores(data, split)

        self.publish(scores | self.provenance())
        numbers = {name: value for name, value in scores.items() if isinstance(value, float)}
        self.log_dict(numbers, batch_size=1, rank_zero_only=True, logger=False if self.run_config else None)
        if self.record.collapsed:
            warn(self.domain.collapse_warning(scores))

    def _leak_scores(self, data: GroupedData, split: str) -> dict[str, Any]:
        """The leak, and the settings that led to it."""
        leak = LeakMeter(self, data, split).on_all().worst
        return {
            "leak": None if math.isnan(leak) else leak,
            "max_leak": self.max_leak,
            "kappa2": float(self.fair_weight),
            "code_noise": float(getattr(self.active_noise, "level", 0.0)),
        }

    def predict_step(self, batch: Any, batch_idx: int = 0, dataloader_idx: int = 0) -> Tensor:
        inputs = batch[0] if isinstance(batch, tuple | list) else batch
        if not len(inputs):
            return self.prior.anchor.new_zeros(0, self.prior.dim, *self.map_size(self.image_shape))
        return self.secret_codes(self.accept(inputs))
