"""Samplers of projection directions. Each direction is uniform on the sphere, so all are unbiased."""

import math

import torch
from torch import Tensor
from torch.nn.functional import normalize

from fairswae._support.errors import require

MAX_DIRECTIONS = 10_000_000


class Directions:
    """Base of the samplers. A subclass defines `draw`, with torch's global generator.

    Args:
        count: L, the number of directions in one draw.
    """

    def __init__(self, count: int = 128) -> None:
        require(1 <= count <= MAX_DIRECTIONS, f"directions: count must be 1 to {MAX_DIRECTIONS:,}, got {count}")
        self.count = count

    def __call__(self, dim: int, *, device: torch.device | str = "cpu", dtype: torch.dtype = torch.float32) -> Tensor:
        """Draw one set of directions.

        Args:
            dim: d, the dimension of the points that they project.
            device: Of the result.
            dtype: Of the result.

        Returns:
            (L, d) unit vectors.
        """
        require(dim >= 1, f"directions need at least one dimension, got {dim}")
        return self.draw(dim, torch.device(device), dtype)

    def draw(self, dim: int, device: torch.device, dtype: torch.dtype) -> Tensor:
        """Do the work of a call, whose arguments it takes once they are checked, and return (L, d) unit vectors."""
        raise NotImplementedError


class RandomDirections(Directions):
    """Independent directions, as in the paper."""

    def draw(self, dim: int, device: torch.device, dtype: torch.dtype) -> Tensor:
        return normalize(torch.randn(self.count, dim, device=device, dtype=dtype), dim=1)


class SpreadDirections(Directions):
    """Directions that avoid each other, so that far fewer give the same accuracy.

    Evenly spaced angles in 2-D, a spiral in 3-D, orthonormal blocks above; each randomly rotated.
    θ and −θ cost the same, so the first two cover half of the sphere.

    >>> directions = SpreadDirections(4)(2)
    >>> torch.allclose(directions.T @ directions, 2 * torch.eye(2), atol=1e-6)
    True
    """

    def draw(self, dim: int, device: torch.device, dtype: torch.dtype) -> Tensor:
        if dim == 2:
            return self._half_circle(device, dtype)
        if dim == 3 and self.count > 3:
            return self._spiral(device, dtype)
        block_size = min(dim, self.count)
        blocks = math.ceil(self.count / block_size)
        return _orthonormal_rows(blocks, block_size, dim, device, dtype)[: self.count]

    def _half_circle(self, device: torch.device, dtype: torch.dtype) -> Tensor:
        steps = torch.arange(self.count, device=device, dtype=dtype)
        offset = 2 * torch.rand((), device=device, dtype=dtype)
        angles = math.pi * (steps / self.count + offset)
        return torch.stack([angles.cos(), angles.sin()], 1)

    def _spiral(self, device: torch.device, dtype: torch.dtype) -> Tensor:
        """A Fibonacci lattice on the upper half of the sphere, randomly rotated."""
        steps = torch.arange(self.count, device=device, dtype=dtype)
        heights = (steps + 0.5) / self.count
        radii = (1 - heights.square()).sqrt()
        angles = steps * math.pi * (3 - math.sqrt(5))
        spiral = torch.stack([radii * angles.cos(), radii * angles.sin(), heights], 1)
        return spiral @ _orthonormal_rows(1, 3, 3, device, dtype)


def _orthonormal_rows(blocks: int, rows: int, dim: int, device: torch.device, dtype: torch.dtype) -> Tensor:
    """(blocks · rows, dim) vectors, in independent, uniformly drawn sets of `rows` orthonormal ones."""
    qr_device = torch.device("cpu") if device.type == "mps" else device  # Apple GPUs lack a dependable QR
    gaussian = torch.randn(blocks, dim, rows, device=qr_device, dtype=dtype)
    q, r = torch.linalg.qr(gaussian)
    # Q is uniform only once the diagonal of R is made positive.
    signs = torch.ones_like(r[:, 0]).copysign(r.diagonal(dim1=1, dim2=2))
    bases = q * signs[:, None]
    return bases.mT.reshape(-1, dim).to(device)
