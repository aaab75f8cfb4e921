"""Barycenters that are the output of a network, trained on minibatches of the marginals (section 2)."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn
from torch.optim import Optimizer

from fairswae._support.errors import require
from fairswae._support.progress import progress as progress_bar
from fairswae._support.seeding import seeded
from fairswae.barycenters.descent import Reduction
from fairswae.barycenters.free_support import checked_objective
from fairswae.barycenters.measures import as_marginals, checked_count
from fairswae.sliced import Directions, SpreadDirections, sliced_costs


def parametric_barycenter(
    marginals: Any,
    network: nn.Module,
    objective: Reduction | None = None,
    *,
    noise_dim: int | None = None,
    point_weights: Sequence[Any] | None = None,
    p: float = 2,
    steps: int = 1000,
    batch_size: int = 256,
    directions: Directions | None = None,
    optimizer: Callable[[Iterable], Optimizer] | None = None,
    seed: int = 0,
    progress: bool = False,
) -> Tensor:
    """Train `network`, in place and on its own device, to output the barycenter. Returns the (steps,) losses.

    The marginals are not rescaled, since the network's outputs are in their units.

    Args:
        marginals: K ≥ 2 arrays or tensors of shape (mₖ, d).
        network: Gives (n, d) points. It is called with no argument, unless `noise_dim` is set.
        objective: (K, L) costs → scalar. `SMFSWB` by default.
        noise_dim: Call the network with (batch_size, noise_dim) standard normal noise.
        point_weights: For each marginal the (mₖ,) masses of its points, or None for equal ones.
        p: The order of the transport costs.
        steps: The learning rate falls in a straight line to zero over this many.
        batch_size: The points drawn from each marginal at a step.
        directions: Draws each step's directions. 32 evenly spread ones by default.
        optimizer: Parameters → optimizer. Adam with a learning rate of 0.01 by default.
        seed: Of the noise, the batches and the directions.
        progress: Show a bar on standard error.
    """
    objective, given = checked_objective(objective), as_marginals(marginals, point_weights)
    steps, batch_size = checked_count(steps, "steps"), checked_count(batch_size, "batch_size")
    parameters = [parameter for parameter in network.parameters() if parameter.requires_grad]
    require(parameters, "the network has no parameter to train")
    device, dtype = parameters[0].device, parameters[0].dtype
    clouds = [torch.tensor(y.points, device=device, dtype=dtype) for y in given]
    levels = [torch.from_numpy(y.masses.cumsum()[:-1]) for y in given]
    sampler, dim = directions or SpreadDirections(32), clouds[0].shape[1]
    descent = (optimizer or partial(torch.optim.Adam, lr=0.01))(parameters)
    schedule = torch.optim.lr_scheduler.LinearLR(descent, 1.0, 0.0, steps)

    def costs(drawn: Tensor) -> Tensor:
        x = network(torch.randn(batch_size, noise_dim, device=device, dtype=dtype)) if noise_dim else network()
        require(x.shape[1:] == (dim,), f"the network must give (n, {dim}) points, got {tuple(x.shape)}")
        rows = [torch.searchsorted(ends, torch.rand(batch_size, dtype=ends.dtype)) for ends in levels]
        return sliced_costs(x, [cloud[picked] for cloud, picked in zip(clouds, rows, strict=True)], drawn, p)

    losses = []
    with torch.enable_grad(), seeded(seed, "barycenter", device=device):
        for _ in progress_bar(range(steps), "Training", unit="step", leave=False, disable=not progress):
            drawn = sampler(dim, device=device)
            # One batch says which costs count, and another gives their gradient. A maximum taken on that same
            # batch would charge for its sampling noise, and the barycenter would shrink to avoid the charge.
            with torch.no_grad():
                judged = costs(drawn)
            loss = objective(judged.requires_grad_())
            descent.zero_grad()
            costs(drawn).backward(torch.autograd.grad(loss, judged)[0])
            descent.step()
            schedule.step()
            losses.append(loss.detach())
    history = torch.stack(losses)
    require(history.isfinite().all(), "training diverged. Lower the learning rate, or scale the marginals down")
    return history
