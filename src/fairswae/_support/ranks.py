"""Sharing rows of work among processes. With one process, everything here is the identity."""

import os
from typing import TypeVar

import torch
import torch.distributed as dist
from torch import Tensor

T = TypeVar("T")


def usable_cores() -> int:
    """The cores that this process may run on, which a scheduler can set below the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def rank_and_size() -> tuple[int, int]:
    """This process's rank, and the number of processes."""
    running = dist.is_available() and dist.is_initialized()
    return (dist.get_rank(), dist.get_world_size()) if running else (0, 1)


def local_rows(total: int) -> slice:
    """This rank's run of `total` rows. The runs are in rank order, and differ by at most one row."""
    rank, size = rank_and_size()
    return slice(total * rank // size, total * (rank + 1) // size)


def gather_rows(rows: Tensor, total: int, start: int | None = None) -> Tensor:
    """Join every rank's `local_rows(total)`, or its rows from `start` on, for a loss that all then compute alike.

    Each rank backpropagates into its own rows alone and DDP averages the ranks, so the gradient is
    multiplied by their number. That equals the one-process gradient, with no exchange on the way back.
    """
    _, size = rank_and_size()
    if size == 1:
        return rows
    own, values = local_rows(total) if start is None else slice(start, start + len(rows)), rows.detach()
    joined = values.new_zeros((total, *rows.shape[1:]))
    joined[own] = values
    dist.all_reduce(joined)
    return torch.cat([joined[: own.start], values + size * (rows - values), joined[own.stop :]])


def gather_objects(value: T) -> list[T]:
    """Every rank's value, in rank order. All ranks must call this."""
    _, size = rank_and_size()
    values = [value] * size
    if size > 1:
        with torch.inference_mode(False):  # the collective writes into tensors from another thread
            dist.all_gather_object(values, value)
    return values
