"""What every sliced cost shares: checked inputs, and directions taken a block at a time."""

import math
from collections.abc import Callable, Sequence
from functools import reduce

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from fairswae._support.errors import InputError, require
from fairswae._support.precision import no_autocast
from fairswae.sliced.sorting import on_host, sort_rows

# Counted in projected values. CPU blocks fit the cache; accelerators prefer few, large launches.
CPU_BLOCK = 2**20
DEVICE_BLOCK = 2**24
# Past this many values, the backward pass recomputes each block instead of keeping them all.
KEPT_VALUES = 2**24


def check_clouds(clouds: Sequence[Tensor], directions: Tensor, p: float) -> tuple[list[Tensor], Tensor]:
    """Check shapes, and cast to one dtype of at least float32, since half-precision projections tie."""
    require(1 <= p < math.inf, f"p must be at least 1, got {p}")
    clouds, directions = [torch.as_tensor(cloud) for cloud in clouds], torch.as_tensor(directions)
    if directions.ndim != 2 or directions.numel() == 0:
        raise InputError(f"directions must have shape (L, d), got {tuple(directions.shape)}")
    for shape in dict.fromkeys(cloud.shape for cloud in clouds):
        if len(shape) != 2 or shape[0] == 0 or shape[1] != directions.shape[1]:
            raise InputError(
                f"each cloud must have shape (points, {directions.shape[1]}) to match the directions, "
                f"with at least one point; got {tuple(shape)}"
            )
    dtype = reduce(torch.promote_types, {cloud.dtype for cloud in clouds}, torch.float32)
    return [cloud if cloud.dtype == dtype else cloud.to(dtype) for cloud in clouds], directions.to(dtype)


def check_weights(weights: Tensor | None, cloud: Tensor) -> Tensor:
    """Return one weight for each point of the cloud. Their values are checked on a CPU only."""
    if weights is None:
        return cloud.new_ones(len(cloud))
    weights = torch.as_tensor(weights, dtype=cloud.dtype, device=cloud.device)
    require(weights.shape == cloud.shape[:1], f"{tuple(weights.shape)} weights for {len(cloud)} points")
    if on_host(weights):
        valid = (weights >= 0).all() and 0 < weights.sum() < math.inf
        require(valid, "point weights must be finite, not negative and not all zero")
    return weights


def in_blocks(costs: Callable[[Tensor], Tensor], directions: Tensor, width: int) -> Tensor:
    """Join `costs(block)` over blocks of directions. One direction takes `width` values of memory."""
    rows = max(1, (CPU_BLOCK if directions.device.type == "cpu" else DEVICE_BLOCK) // width)
    recompute = torch.is_grad_enabled() and len(directions) * width > KEPT_VALUES
    with no_autocast(directions.device):
        if rows >= len(directions) and not recompute:
            return costs(directions)
        parts = [
            checkpoint(costs, block, use_reentrant=False, preserve_rng_state=False) if recompute else costs(block)
            for block in directions.split(rows)
        ]
    return torch.cat(parts, -1)


class SizeGroups:
    """Clouds stacked by size, so that equally large ones are projected and sorted in one call."""

    def __init__(self, clouds: Sequence[Tensor]) -> None:
        self.members: dict[int, list[int]] = {}
        for index, cloud in enumerate(clouds):
            self.members.setdefault(cloud.shape[0], []).append(index)
        self.stacks = [torch.stack([clouds[index] for index in group]) for group in self.members.values()]

    def map_sorted(self, costs: Callable[[Tensor], Tensor], directions: Tensor) -> Tensor:
        """Apply `costs`: (G, L, m) sorted projections → (G, L), to each stack. Returns (K, L)."""
        results = [costs(_project_sorted(stack, directions)) for stack in self.stacks]
        order = [index for group in self.members.values() for index in group]
        if order == sorted(order):
            return torch.cat(results)
        rows = dict(zip(order, torch.cat(results), strict=True))
        return torch.stack([rows[index] for index in range(len(order))])


def _project_sorted(stack: Tensor, directions: Tensor) -> Tensor:
    # One matrix product for the whole stack, in a layout whose rows are contiguous.
    projections = (directions @ stack.flatten(0, 1).T).unflatten(1, stack.shape[:2])
    return sort_rows(projections).transpose(0, 1)
