"""What the three Lightning modules share: the barycenter's points are the weights, and a step needs no batch."""

import itertools
import math
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch
from PIL import Image
from torch import Tensor, nn
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LambdaLR

from fairswae._support.digests import digest
from fairswae._support.errors import require
from fairswae._support.precision import no_autocast
from fairswae._support.ranks import gather_rows, local_rows, rank_and_size
from fairswae._support.seeding import seeded
from fairswae.barycenters import refinement
from fairswae.barycenters.free_support import lower_bound
from fairswae.barycenters.measures import Array, Measure, Units, as_marginals
from fairswae.data.clouds import write_cloud
from fairswae.metrics.exact import as_float64
from fairswae.metrics.fairness import f_and_w
from fairswae.objectives import ESMFSWB
from fairswae.reports.clouds import cloud_picture
from fairswae.reports.figures import render, save_picture
from fairswae.sliced import Directions, SpreadDirections, sliced_costs
from fairswae.training.internals import batches_done
from fairswae.training.schedules import Schedule
from fairswae.training.task import Task

DEFAULT_OPTIMIZER = partial(torch.optim.SGD, lr=0.3)
MAX_CURVES = 100


class Inputs(NamedTuple):
    """A task's clouds, in their own units."""

    marginals: list[Array]
    names: list[str]
    start: Array


class BarycenterTask(Task):
    """Moves a cloud to minimise an objective of its sliced costs. A subclass defines `inputs`.

    Args:
        objective: (K, L) costs → the loss. `ESMFSWB` by default.
        directions: Draws each step's directions, which the devices share. 16 evenly spread ones by default.
        optimizer: Parameters → optimizer. SGD with a learning rate of 0.3 by default.
        schedule: The factor on the learning rate at each step. None keeps it constant.
        p: The order of the transport costs in training. Scores always use 2.
        normalize: Work on clouds scaled to unit size, so that one temperature suits data at any scale.
        sum_over_points: Multiply the loss by the number of points, so that one learning rate suits any number.
        refine: Refine the result with unsliced transport before it is scored and written.
    """

    fixed_by_checkpoint: ClassVar[tuple[str, ...]] = ("optimizer", "normalize")
    default_optimizer = DEFAULT_OPTIMIZER
    #: The range that every coordinate stays in.
    limits: ClassVar[tuple[float, float] | None] = None

    def __init__(
        self,
        objective: nn.Module | None = None,
        directions: Directions | None = None,
        optimizer: Callable[[Iterable], Optimizer] | None = None,
        schedule: Schedule | None = None,
        p: float = 2.0,
        normalize: bool = True,
        sum_over_points: bool = True,
        refine: bool = False,
    ) -> None:
        super().__init__()
        require(1 <= p < math.inf, f"p must be at least 1, got {p}")
        self.objective = ESMFSWB() if objective is None else objective
        self.directions = directions or SpreadDirections(16)
        self.optimizer, self.schedule, self.p = optimizer, schedule, p
        self.normalize, self.sum_over_points, self.refine = normalize, sum_over_points, refine
        self.names: list[str] = []

    # What a subclass says

    def inputs(self) -> Inputs:
        """Read or make the clouds. Random draws here are the same for every seed of the run."""
        raise NotImplementedError

    def picture(self, points: Array) -> Image.Image:
        """Show a barycenter."""
        return render(cloud_picture(self.given.marginals, points, self.names))

    def write(self, points: Array, folder: Path) -> None:
        """Save the final barycenter."""
        write_cloud(folder / "barycenter.npy", points)

    def inputs_digest(self) -> str:
        """A hash that tells whether a checkpoint is of these inputs."""
        return digest(map(torch.tensor, self.given.marginals))

    # Set-up

    def setup(self, stage: str) -> None:
        super().setup(stage)
        if not self.names:
            self.build(torch.float64 if self.trainer.precision == "64-true" else torch.float32)

    def build(self, dtype: torch.dtype = torch.float32) -> None:
        """Load the inputs and place the barycenter at its start. A Trainer does this by itself."""
        with seeded("inputs"):
            self._adopt(self.inputs(), dtype)
        start = self.units.into(Measure(self.given.start)).points
        self.barycenter = nn.Parameter(torch.tensor(start, dtype=dtype))
        self.names = self.given.names

    def _adopt(self, given: Inputs, dtype: torch.dtype) -> None:
        self.given = given
        measures = as_marginals(given.marginals, names=given.names)
        self.units = Units.of(measures) if self.normalize else Units(np.zeros(given.start.shape[1]), 1.0)
        self.measures = [self.units.into(measure) for measure in measures]
        joined = np.concatenate([measure.points for measure in self.measures])
        self.clouds: Tensor
        self.register_buffer("clouds", torch.tensor(joined, dtype=dtype), persistent=False)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        checkpoint["inputs_digest"] = self.inputs_digest()

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        fits = checkpoint["state_dict"]["barycenter"].shape == self.barycenter.shape
        require(
            fits and checkpoint.get("inputs_digest") == self.inputs_digest(),
            f"the checkpoint was trained on other data than {', '.join(self.names)} hold now. Start a new run",
        )

    def configure_optimizers(self) -> Any:
        steps = self.trainer.max_steps
        require(steps >= 0, "a barycenter has no epochs: set trainer.max_steps")
        count, size = self.directions.count, rank_and_size()[1]
        require(count >= size, f"{size} devices cannot share {count} directions")
        optimizer = (self.optimizer or DEFAULT_OPTIMIZER)([self.barycenter])
        if self.schedule is None:
            return optimizer
        scheduler = LambdaLR(optimizer, partial(self.schedule, steps=max(steps, 1)))
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": scheduler, "interval": "step"}}

    def train_dataloader(self) -> Iterable[int]:
        return itertools.repeat(0)

    def val_dataloader(self) -> Iterable[int]:
        return range(1)

    test_dataloader = val_dataloader

    # Training

    def loss(self, number: int) -> Tensor:
        """The loss of step `number`. Nothing leaves the device."""
        x = self.barycenter
        with seeded(self.seed, "slices", number, device=x.device), no_autocast(x.device):
            directions = self.directions(x.shape[1], device=x.device, dtype=x.dtype)
            marginals = self.clouds.split([measure.size for measure in self.measures])
            own = sliced_costs(x, marginals, directions[local_rows(len(directions))], self.p)
            # A maximum or a softmax over all directions is no sum of the ranks' parts, so each needs all costs.
            loss = self.objective(gather_rows(own.T, len(directions)).T)
        require(loss.ndim == 0, "an objective must reduce the (K, L) costs to one number")
        return loss * len(x) if self.sum_over_points else loss

    def clamp(self) -> None:
        """Bring the points back within `limits`."""
        if self.limits:
            low, high = ((limit - self.units.origin) / self.units.length for limit in self.limits)
            with torch.no_grad():
                self.barycenter.clamp_(self.barycenter.new_tensor(low), self.barycenter.new_tensor(high))

    def training_step(self, batch: Any, batch_idx: int) -> Tensor:
        loss = self.loss(batches_done(self.trainer))
        if self.is_logging_step:
            self.require_finite(loss)
            rate = self.trainer.optimizers[0].param_groups[0]["lr"]
            self.log_scalars({"loss/total": float(loss.detach()), "schedule/lr": rate})
        return loss

    def optimizer_step(self, *arguments: Any, **options: Any) -> None:
        super().optimizer_step(*arguments, **options)
        self.clamp()

    # Scoring

    def measure(self, refine: bool = False) -> tuple[Array, dict[str, Any]]:
        """The barycenter in the units of the inputs, and its scores."""
        self.require_finite(self.barycenter)
        x = Measure(as_float64(self.barycenter))
        if refine:
            x = refinement.rehearse(x, self.measures, self.objective, show=True)
        state = refinement.match(x, self.measures, show=refine)
        if refine:
            state = refinement.refine(state, self.measures, self.objective, show=True)
        points = self.units.back(state.x.points)
        points = points.clip(*self.limits) if self.limits else points
        distances = refinement.rounded(state, self.units.into(Measure(points)).points, self.measures)
        distances = distances * self.units.length**2
        f, w = f_and_w(distances)
        return points, {"F": f, "W": w, "distances": distances.tolist(), "exact": state.exact, "refined": refine}

    def on_train_start(self) -> None:
        if self.global_step == 0 and self.trainer.enable_validation:
            self.log_scalars(self._snapshot())

    def validation_step(self, batch: Any, batch_idx: int) -> None:
        if self.trainer.sanity_checking:
            return
        values, fitting = self._snapshot(), self.trainer.state.fn == "fit"
        if fitting:  # Lightning would draw them one step before the weights that they are of
            self.log_scalars(values)
        self.log_dict(values, logger=False if fitting else None, batch_size=1, sync_dist=True)

    def _snapshot(self) -> dict[str, float]:
        """The scores at this step. Rank 0 works them out, and every rank gets them, as callbacks need."""
        values = {}
        if self.trainer.is_global_zero:
            points, scores = self.measure()
            self.status |= {"F": scores["F"], "W": scores["W"]}
            curves = list(enumerate(zip(self.names, scores["distances"], strict=True), 1))[:MAX_CURVES]
            values = {f"val/{name}": scores[name] for name in "FW"}
            values |= {f"val_distance/{k} {name}": distance for k, (name, distance) in curves}
            if self.tensorboard:
                picture = np.array(self.picture(points))
                self.tensorboard.add_image("barycenter", picture, self.global_step, dataformats="HWC")
        return self.trainer.strategy.broadcast(values)

    def test_step(self, batch: Any, batch_idx: int) -> None:
        values = {}
        if self.trainer.is_global_zero:
            points, scores = self.measure(self.refine)
            scores["lower_bound"] = min(lower_bound(self.measures, show=True) * self.units.length**2, scores["W"])
            if self.run_folder is not None:
                self.write(points, self.run_folder)
                save_picture(self.picture(points), self.run_folder / "barycenter.png")
            self.publish(scores | {"marginals": self.names} | self.provenance())
            values = {name: scores[name] for name in ("F", "W", "lower_bound")}
        logged = False if self.run_config else None  # `publish` has told the loggers
        self.log_dict(self.trainer.strategy.broadcast(values), batch_size=1, sync_dist=True, logger=logged)


def file_names(paths: Iterable[str]) -> list[str]:
    """The files' names, or their whole paths if two are named alike."""
    paths = list(map(str, paths))
    names = [Path(path).name for path in paths]
    return names if len(set(names)) == len(set(paths)) else paths
