"""The fair term as one module, for any training loop."""

import math
from typing import Any

import torch
from torch import Tensor, nn

from fairswae._support.errors import require
from fairswae._support.precision import at_least_float32
from fairswae._support.ranks import gather_objects, gather_rows, rank_and_size
from fairswae._support.seeding import seeded
from fairswae.objectives import ESMFSWB, USMFSWB
from fairswae.sliced.aiming import Aims
from fairswae.sliced.directions import Directions, SpreadDirections
from fairswae.sliced.priors import Gaussian, Prior
from fairswae.sliced.probe_slices import ProbeSlices
from fairswae.sliced.terms import LINEAR, CodeStep, Costs, FairTerm

#: The draws from the prior, and the directions, behind the estimate of what a group of one size costs by chance.
CHANCE_DRAWS = 2048
CHANCE_DIRECTIONS = 32
#: Groups whose numbers differ by a multiple of this share an aimed slice.
AIMED_GROUPS = 1024


class FairLoss(nn.Module):
    """How unequally, and how badly, the groups' latent codes cover a prior: objective(K × L sliced costs).

    Only the groups that are in the batch count. A small sample lies further from the prior by chance alone, so
    each group is excused what true draws of its size would cost beyond those of the largest group.

    Args:
        prior: What every group's codes should cover. By default the standard normal distribution.
        objective: (K, L) costs → the loss. `ESMFSWB` by default, and `USMFSWB` with a `slicer`.
        directions: Draws each call's directions. 128 evenly spread ones by default.
        p: The order of the transport costs.
        gather_distributed: Compute the loss on the codes of all processes, which must then all call it. With
            gradients averaged over them, as DDP and Fabric do, they are those of one process with the whole batch.
        aim: The weight of one more slice for each group, along which that group has lately been lying apart. Large
            codes need it. The loss then has a state: keep one instance, and call `eval()` on it to validate.
        slicer: A `ProbeSlices`, whose probe aims the slices in place of `directions`. It sees any difference between
            the groups, and not only that of their means. It trains itself, and gives the loss a state as `aim` does.

    >>> codes = torch.randn(300, 4)
    >>> groups = torch.arange(300) % 3
    >>> loss = FairLoss()
    >>> bool(loss(codes, groups) < loss(codes + (groups == 0)[:, None], groups))
    True
    """

    def __init__(
        self,
        prior: Prior | None = None,
        objective: nn.Module | None = None,
        directions: Directions | None = None,
        p: float = 2.0,
        gather_distributed: bool = False,
        aim: float = 0.0,
        slicer: ProbeSlices | None = None,
    ) -> None:
        super().__init__()
        require(1 <= p < math.inf, f"p must be at least 1, got {p}")
        require(slicer is None or isinstance(slicer, ProbeSlices), "FairLoss's slicer must be a ProbeSlices, or None")
        self.slicer = slicer
        self.aims = Aims(aim) if aim else None
        self.prior = prior
        if objective is None:
            objective = ESMFSWB() if slicer is None else USMFSWB()
        self.objective = objective
        self.directions = directions or SpreadDirections()
        self.p = p
        self.gather_distributed = gather_distributed
        self._chance: dict[tuple[int, int], float] = {}

    def __setstate__(self, state: dict[str, Any]) -> None:
        lacking = {name: None for name in ("aims", "slicer") if name not in state["_modules"]}  # in earlier releases
        super().__setstate__(lacking | state)

    def forward(self, codes: Tensor, groups: Tensor) -> Tensor:
        """Compute the loss of one batch.

        Args:
            codes: (N, h) latent codes.
            groups: (N,) whole numbers that name their groups.

        Returns:
            A scalar, in at least float32.
        """
        groups = torch.as_tensor(groups, device=codes.device)
        require(codes.ndim == 2, f"codes must have shape (N, h), got {tuple(codes.shape)}")
        require(groups.shape == codes.shape[:1], f"{len(codes)} codes need as many groups, got {tuple(groups.shape)}")
        require(not groups.is_floating_point(), "groups must be whole numbers: pass groups.long()")
        codes = at_least_float32(codes)
        groups = groups.long()
        seed = int(torch.randint(2**62, ()))

        if self.gather_distributed:
            counts, seeds = zip(*gather_objects((len(codes), seed)), strict=True)
            rank, _ = rank_and_size()
            start = sum(counts[:rank])
            codes = gather_rows(codes, sum(counts), start)
            groups = gather_rows(groups, sum(counts), start)
            seed = seeds[0]  # so that all ranks draw the same directions
        if not len(codes):
            return codes.sum()

        step = CodeStep(codes, groups, self._debiased_costs)
        with seeded(seed, device=codes.device):
            return FairTerm(self.objective)(step)

    def _debiased_costs(self, step: CodeStep) -> Costs:
        """Each group's costs, less what its small size adds by chance."""
        codes = step.codes
        groups = step.by_class(codes)
        prior = Gaussian(codes.shape[1]) if self.prior is None else self.prior
        prior = prior.to(codes.device, codes.dtype)
        sizes = [len(group) for group in groups]
        if self.slicer is None:
            costs = self._debiased(LINEAR.costs(prior, groups, self.directions, self.p), prior, sizes)
        else:
            costs = self._probe_costs(self.slicer, prior, step)

        aimed = None
        if self.aims is not None:
            if not len(self.aims.offsets):
                self.aims.build(AIMED_GROUPS, prior.dim)
            aimed = self.aims.to(codes.device)(prior, groups, step.classes, self.p)
            aimed = self._debiased(aimed[:, None], prior, sizes, self.aims.weight)[:, 0]
        return Costs(costs[:0], costs, aimed)

    def _probe_costs(self, slicer: ProbeSlices, prior: Prior, step: CodeStep) -> Tensor:
        size = step.codes.shape[1]
        require(size == prior.dim, f"codes of size {size}, prior of dim {prior.dim}")
        with torch.inference_mode(False):  # a probe that validation builds is trained later
            if not slicer.probe.dim:
                slicer.build(size, float(prior.sample(CHANCE_DRAWS).std(0).mean()))
            slicer.to(step.codes.device)
        require(size == slicer.probe.dim, f"codes of size {size}, but the probe has learnt from {slicer.probe.dim}")
        return slicer.class_costs(prior, step.codes, step.labels, step.classes, self.p)

    def _debiased(self, costs: Tensor, prior: Prior, sizes: list[int], weight: float = 1.0) -> Tensor:
        """(K, L) straight costs with this weight, less what each group's size costs beyond the largest's."""
        if min(sizes) == max(sizes):
            return costs
        least_cost = self._cost_by_chance(prior, max(sizes))
        bias = costs.new_tensor([self._cost_by_chance(prior, size) - least_cost for size in sizes])
        return (costs - weight * bias[:, None]).relu()

    def _cost_by_chance(self, prior: Prior, size: int) -> float:
        """The mean cost of so many draws from the prior itself."""
        key = (prior.dim, size)
        if key not in self._chance:
            like = prior.anchor
            repeats = max(CHANCE_DRAWS // (size + 8), 4)
            with seeded("by chance", size, device=like.device):
                # The first is large, since a prior without exact quantiles draws as many as the largest cloud has.
                clouds = [prior.sample(count) for count in [CHANCE_DRAWS, *[size] * repeats]]
                directions = SpreadDirections(CHANCE_DIRECTIONS)(prior.dim, device=like.device, dtype=like.dtype)
                self._chance[key] = float(prior.costs(clouds, directions, self.p)[1:].mean())
        return self._chance[key]
