"""What every sliced cost shares: checked inputs, and directions that are taken a block at a time."""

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
    """Check the inputs of a sliced cost, and cast them to one dtype.

    Args:
        clouds: Point clouds, each of shape (n, d) with its own n.
        directions: (L, d) vectors.
        p: The order of the cost.

    Returns:
        The clouds and the directions, in at least float32, since projections in half precision tie.
    """
    require(1 <= p < math.inf, f"p must be at least 1, got {p}")
    clouds = [torch.as_tensor(cloud) for cloud in clouds]
    directions = torch.as_tensor(directions)
    if directions.ndim != 2 or directions.numel() == 0:
        raise InputError(f"directions must have shape (L, d), got {tuple(directions.shape)}")

    dim = directions.shape[1]
    for shape in dict.fromkeys(cloud.shape for cloud in clouds):
        if len(shape) != 2 or shape[0] == 0 or shape[1] != dim:
            raise InputError(
                f"each cloud must have shape (points, {dim}) to match the directions, "
                f"with at least one point; got {tuple(shape)}"
            )

    dtype = reduce(torch.promote_types, {cloud.dtype for cloud in clouds}, torch.float32)
    clouds = [cloud if cloud.dtype == dtype else cloud.to(dtype) for cloud in clouds]
    return clouds, directions.to(dtype)


def check_weights(weights: Tensor | None, cloud: Tensor) -> Tensor:
    """Check the masses of a cloud's points. Their values are read on a CPU only.

    Args:
        weights: (n,) masses, or None for equal ones.
        cloud: (n, ...) points.

    Returns:
        (n,) masses, with the cloud's dtype and device. They are not normalized.
    """
    if weights is None:
        return cloud.new_ones(len(cloud))
    weights = torch.as_tensor(weights, dtype=cloud.dtype, device=cloud.device)
    require(weights.shape == cloud.shape[:1], f"{tuple(weights.shape)} weights for {len(cloud)} points")
    if on_host(weights):
        valid = (weights >= 0).all() and 0 < weights.sum() < math.inf
        require(valid, "point weights must be finite, not negative and not all zero")
    return weights


def check_marginal_weights(weights: Sequence[Tensor | None] | None, clouds: Sequence[Tensor]) -> list[Tensor]:
    """Apply `check_weights` to several clouds.

    Args:
        weights: For each cloud, its (n,) masses or None. None alone stands for equal masses in all.
        clouds: K point clouds.

    Returns:
        K tensors of masses.
    """
    if weights is None:
        weights = [None] * len(clouds)
    require(len(weights) == len(clouds), f"{len(weights)} sets of point weights for {len(clouds)} marginals")
    return [check_weights(masses, cloud) for masses, cloud in zip(weights, clouds, strict=True)]


def in_blocks(costs: Callable[[Tensor], Tensor], directions: Tensor, width: int) -> Tensor:
    """Compute costs for a block of directions at a time, which bounds the memory.

    Args:
        costs: (B, d) directions → (..., B) costs.
        directions: (L, d) vectors.
        width: The number of values that one direction takes in memory.

    Returns:
        The (..., L) costs.
    """
    budget = CPU_BLOCK if directions.device.type == "cpu" else DEVICE_BLOCK
    block_size = max(1, budget // width)
    recompute = torch.is_grad_enabled() and len(directions) * width > KEPT_VALUES

    with no_autocast(directions.device):
        if block_size >= len(directions) and not recompute:
            return costs(directions)
        blocks = directions.split(block_size)
        if recompute:
            results = [checkpoint(costs, block, use_reentrant=False, preserve_rng_state=False) for block in blocks]
        else:
            results = [costs(block) for block in blocks]
    return torch.cat(results, -1)


class SizeGroups:
    """Clouds that are stacked by size, so that equally large ones are projected and sorted in one call.

    Args:
        clouds: K point clouds, each of shape (m, d) with its own m.

    Attributes:
        members: For each size m, the indices of the G clouds that have it.
        stacks: For each size, those clouds as one (G, m, d) tensor.
    """

    def __init__(self, clouds: Sequence[Tensor]) -> None:
        self.members: dict[int, list[int]] = {}
        for index, cloud in enumerate(clouds):
            self.members.setdefault(cloud.shape[0], []).append(index)
        self.stacks = [torch.stack([clouds[index] for index in group]) for group in self.members.values()]

    def map_sorted(self, costs: Callable[[Tensor], Tensor], directions: Tensor) -> Tensor:
        """Project and sort each stack, and apply a cost to it.

        Args:
            costs: (G, L, m) sorted projections → (G, L) costs.
            directions: (L, d) vectors.

        Returns:
            The (K, L) costs, with the clouds in their first order.
        """
        results = torch.cat([costs(_project_sorted(stack, directions)) for stack in self.stacks])
        order = [index for group in self.members.values() for index in group]
        if order == sorted(order):
            return results
        rows = dict(zip(order, results, strict=True))
        return torch.stack([rows[index] for index in range(len(order))])


def _project_sorted(stack: Tensor, directions: Tensor) -> Tensor:
    """(G, m, d) clouds → (G, L, m) sorted projections, by one matrix product whose rows are contiguous."""
    points = stack.flatten(0, 1)
    projections = (directions @ points.T).unflatten(1, stack.shape[:2])
    return sort_rows(projections).transpose(0, 1)
