"""Hiding a group in embeddings, which come back in their own space.

A row's top principal components p are moved by a small network, and get Gaussian noise:

    code = p + A·p + network(p) + σ · noise

The loss is the mean squared change, plus the us-MFSWB of the groups along the logits of a probe. The groups are pulled
onto their own barycenter, and not onto a prior. σ is then the least that meets the limit on held-out rows, and the
output is the least-squares estimate of the row from its code.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np
import torch
from torch import Tensor, nn
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

from fairswae._support.errors import require
from fairswae._support.seeding import seeded
from fairswae.autoencoder.codes.noise import Noise, Posterior
from fairswae.autoencoder.domain import Domain
from fairswae.autoencoder.model import Autoencoder
from fairswae.data.balancing import class_members
from fairswae.metrics.leak import Coded, Leak, kernel_leak
from fairswae.objectives import USMFSWB
from fairswae.sliced import Gaussian
from fairswae.sliced.probe import MAX_CLASSES, OnlineProbe
from fairswae.tabular.data.columns import Columns

MAX_COMPONENTS = 128
WIDTH = 256
#: A step takes this many rows, in equal numbers from at most this many groups.
BATCH = 240
GROUPS_PER_STEP = 10
LEARNING_RATE = 1e-3
PROBE_WIDTH = 128
PROBE_LEARNING_RATE = 4e-3
#: In training, each component gets noise of this share of its spread, so that rows are not learnt by heart.
JITTER = 0.6
#: The network and the probe circle each other, so the weights are averaged over about this share of the steps.
AVERAGED_SHARE = 0.1
#: The range of σ, where a component's mean square is 1, and the number of times that the range is halved.
MIN_NOISE = 0.02
MAX_NOISE = 5.0
HALVINGS = 7
#: A probe with more rows than ours finds more, so σ aims below the limit, by this share of its distance from chance.
MARGIN = 0.25
#: Few held-out rows are measured with several draws of the noise, up to about so many codes and so many draws.
SCORED_CODES = 2000
MAX_DRAWS = 5


class Eraser(Autoencoder):
    """The model of `FairEncoder(n_components="same")`. `decode` takes its codes back to the input's space.

    Args:
        columns: How the table is read. All hold numbers.
        rows: (N, C) training rows, whose principal components are taken.
        group_names: In the order of the labels.
    """

    def __init__(self, columns: Columns, rows: Tensor, group_names: Sequence[str]) -> None:
        encoder = _ResidualEncoder(rows, columns.centres)
        dim = len(encoder.spreads)
        super().__init__(encoder, nn.Linear(dim, rows.shape[1]), Gaussian(dim), domain=Domain())
        self.columns = columns
        self.noise = _AddedNoise()
        self.make_layers(rows.shape[1:], group_names, self.domain)


class _ResidualEncoder(nn.Module):
    """(N, C) rows → their (N, h) principal components, moved. It starts by moving nothing."""

    fill: Tensor
    mean: Tensor
    basis: Tensor
    spreads: Tensor

    def __init__(self, rows: Tensor, fill: Tensor) -> None:
        super().__init__()
        self.register_buffer("fill", fill.clone())
        rows = self.filled(rows)
        self.register_buffer("mean", rows.mean(0))
        _, singular_values, directions = torch.svd_lowrank(rows - self.mean, min(MAX_COMPONENTS, *rows.shape), 6)
        spreads = singular_values / math.sqrt(len(rows))
        unit = spreads.square().mean().sqrt()
        self.register_buffer("basis", directions / unit)
        self.register_buffer("spreads", spreads / unit)

        dim = len(spreads)
        self.linear = nn.Linear(dim, dim)
        self.hidden = nn.Linear(dim, WIDTH)
        self.output = nn.Linear(WIDTH, dim)
        for weight in (*self.linear.parameters(), *self.output.parameters()):
            nn.init.zeros_(weight)

    def forward(self, rows: Tensor) -> Tensor:
        return self.moved(self.components(rows))

    def filled(self, rows: Tensor) -> Tensor:
        """With the column's median for a missing value."""
        return torch.where(rows.isnan(), self.fill, rows)

    def components(self, rows: Tensor) -> Tensor:
        return (self.filled(rows) - self.mean) @ self.basis

    def whitened(self, components: Tensor) -> Tensor:
        """Groups often differ most along faint components. The faintest, which the noise drowns, are not blown up."""
        return components / self.spreads.clamp_min(0.3)

    def moved(self, components: Tensor) -> Tensor:
        features = nn.functional.silu(self.hidden(self.whitened(components)))
        return components + self.linear(components) + self.output(features)


class _AddedNoise(Noise):
    std: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("std", torch.zeros(()))

    def forward(self, outputs: Tensor) -> Posterior:
        return Posterior(outputs, self.std)


def fit_eraser(
    columns: Columns, train: Coded, held_out: Coded, group_names: Sequence[str], limit: float, steps: int
) -> tuple[Eraser, Leak]:
    """Train an eraser, with draws from torch's generator.

    Args:
        columns: How the table is read.
        train: (N, C) rows and their groups.
        held_out: Other rows, on which the noise is chosen.
        group_names: In the order of the labels.
        limit: The highest AUC with which a probe may find any group.
        steps: Of training.

    Returns:
        The model, and its leak on the held-out rows.
    """
    model = Eraser(columns, train.codes, group_names)
    encoder = model.encoder
    assert isinstance(encoder, _ResidualEncoder)
    if limit < 1:
        with torch.enable_grad():
            _train(encoder, Coded(encoder.components(train.codes), train.labels), limit, steps)
    model.eval().requires_grad_(False)

    sides = [Coded(model.encoder_outputs(side.codes), side.labels) for side in (train, held_out)]
    require(sides[0].codes.isfinite().all(), "training diverged: the codes are NaN or infinite")
    readout = _Readout(sides[0].codes, encoder.filled(train.codes))
    leak_at = cache(partial(_leak, readout, sides, len(group_names)))

    std = 0.0 if limit == 1 else _least_noise(leak_at, limit)
    model.noise.std.fill_(std)
    weight, bias = readout.layer(std)
    model.decoder.load_state_dict({"weight": weight, "bias": bias})
    return model, leak_at(std)


def _leak(readout: "_Readout", sides: list[Coded], groups: int, std: float) -> Leak:
    """The leak of the outputs, given the training and the held-out rows' codes without their noise."""
    weight, _ = readout.layer(std)
    metric = torch.linalg.qr(weight, mode="r").R.T  # it gives the distances between outputs, in h dimensions
    leaks = []
    for draw in range(min(math.ceil(SCORED_CODES / max(len(sides[1].codes), 1)), MAX_DRAWS)):
        with seeded("eraser's leak", draw):
            noisy = [Coded((codes + std * torch.randn_like(codes)) @ metric, labels) for codes, labels in sides]
        leaks.append(kernel_leak(groups, *noisy))
    return Leak(*np.mean(leaks, 0))


def _least_noise(leak_at: Callable[[float], Leak], limit: float) -> float:
    """Bisect σ, until each group is a margin below the limit, or at what its few rows often give by chance."""
    wanted = limit - MARGIN * (limit - 0.5)
    low = MIN_NOISE
    high = MAX_NOISE
    for _ in range(HALVINGS):
        middle = math.sqrt(low * high)
        leak = leak_at(middle)
        if math.isnan(leak.worst):  # too few rows to measure anything
            return _training_noise(limit)
        if (leak.aucs > np.maximum(wanted, 0.5 + 2 * leak.errors)).any():
            low = middle
        else:
            high = middle
    return high


def _training_noise(limit: float) -> float:
    return min(0.07 / max(limit - 0.5, 1e-6), 0.6)


def _train(encoder: _ResidualEncoder, rows: Coded, limit: float, steps: int) -> None:
    """Train on (N, h) components. The lower the limit, the more weight the fair term gets, and the more noise."""
    fair_weight = min(0.14 / max(limit - 0.5, 1e-6) ** 2, 8.0)
    std = _training_noise(limit)
    members = [indices for indices in class_members(rows.labels) if len(indices)]
    sizes = torch.tensor([len(indices) for indices in members], dtype=torch.float32)
    per_group = BATCH // min(len(members), GROUPS_PER_STEP)

    def batch(groups: Tensor) -> tuple[Tensor, Tensor]:
        """Jittered components, group after group, and their noisy codes."""
        chosen = [members[group][torch.randint(len(members[group]), (per_group,))] for group in groups.tolist()]
        components = rows.codes[torch.cat(chosen)]
        components = components + JITTER * encoder.spreads * torch.randn_like(components)
        return components, encoder.moved(components) + std * torch.randn_like(components)

    probe = OnlineProbe(PROBE_WIDTH, 2, PROBE_LEARNING_RATE)
    probe.build(len(encoder.spreads), min(len(members), MAX_CLASSES), 1.0)
    objective = USMFSWB()
    optimizer = torch.optim.AdamW(encoder.parameters(), LEARNING_RATE, betas=(0.5, 0.99), fused=True)
    average = AveragedModel(encoder, multi_avg_fn=get_ema_multi_avg_fn(1 - 1 / max(AVERAGED_SHARE * steps, 1)))
    for _ in range(steps):
        groups = torch.randperm(len(members))[:GROUPS_PER_STEP]
        slices = groups % probe.outputs
        components, codes = batch(groups)
        changes = (codes - components).square().view(len(groups), -1).mean(1)
        change = changes @ sizes[groups] / sizes[groups].sum()
        logits = probe(encoder.whitened(codes))[:, slices].view(len(groups), per_group, -1)
        optimizer.zero_grad()
        (change + fair_weight * objective(_costs_from_barycenter(logits))).backward()
        optimizer.step()
        average.update_parameters(encoder)

        targets = slices.repeat_interleave(per_group)
        with torch.no_grad():
            for examples in (codes, batch(groups)[1]):  # a second step keeps the probe ahead
                probe.learn(encoder.whitened(examples), targets, torch.ones(len(targets)))
    encoder.load_state_dict(average.module.state_dict())
    encoder.zero_grad()


def _costs_from_barycenter(logits: Tensor) -> Tensor:
    """(K, n, L) logits of K groups → (K, L) costs. On a line, the barycenter has their mean quantiles."""
    quantiles = (logits - logits.mean(2, keepdim=True)).sort(1).values
    return (quantiles - quantiles.mean(0)).square().mean(1)


class _Readout:
    """The least-squares map from noisy codes to rows. It sees only the codes, so it cannot add to what they tell.

    Args:
        means: (N, h) codes without their noise.
        rows: (N, C) rows.
    """

    def __init__(self, means: Tensor, rows: Tensor) -> None:
        self.code_mean = means.mean(0)
        self.row_mean = rows.mean(0)
        centred = means - self.code_mean
        self.covariance = (centred.T @ centred).double() / len(rows)
        self.cross_covariance = (centred.T @ (rows - self.row_mean)).double() / len(rows)

    def layer(self, std: float) -> tuple[Tensor, Tensor]:
        """The (C, h) weight and the (C,) bias, for noise of this standard deviation."""
        noise = (std**2 + 1e-6) * torch.eye(len(self.covariance))
        weight = torch.linalg.solve(self.covariance + noise, self.cross_covariance).float().T
        return weight, self.row_mean - weight @ self.code_mean
