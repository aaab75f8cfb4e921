"""How well each class's codes cover the prior, and how well the class can be read from a code."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import torch
from sklearn.neighbors import KNeighborsClassifier
from torch import Tensor

from fairswae._support.errors import require
from fairswae._support.progress import progress
from fairswae.metrics.bootstrap import LEVEL, REPLICATES, mean_gaps
from fairswae.metrics.exact import squared_wasserstein
from fairswae.metrics.fairness import f_and_w

MAX_CODES = 10_000
# MNIST's test classes differ by a factor of 1.27, and the paper scores all of them.
SIZE_TOLERANCE = 1.3
NEIGHBOURS = 15
CLOUDS = 12


def comparable(classes: Sequence[Tensor], seed: int = 0) -> list[Tensor]:
    """Cut classes to one size, at random, if they are very unequal or too many to transport.

    A small sample lies further from any distribution, which would pass for unfairness.
    """
    sizes = [len(rows) for rows in classes]
    if max(sizes) <= SIZE_TOLERANCE * min(sizes) and sum(sizes) <= MAX_CODES:
        return list(classes)
    count = min(*sizes, max(MAX_CODES // len(classes), 1))
    generator = torch.Generator().manual_seed(seed)
    return [rows[torch.randperm(len(rows), generator=generator)[:count]] for rows in classes]


def latent_scores(classes: Sequence[Tensor], prior: Tensor) -> dict[str, Any]:
    """Exact W₂² from prior samples to each class's codes, and to all with the classes weighing alike."""
    codes = torch.cat(list(classes))
    require(codes.isfinite().all(), "the codes hold NaN or infinity: the model has diverged")
    weights = np.concatenate([np.full(len(rows), 1 / len(rows)) for rows in classes])
    with ThreadPoolExecutor(min(torch.get_num_threads(), 4)) as pool:  # the solver releases the GIL
        jobs = [pool.submit(squared_wasserstein, prior, codes, y_weights=weights)]
        jobs += [pool.submit(squared_wasserstein, prior, rows) for rows in classes]  # quicker this way round
        try:
            whole, *distances = [job.result() for job in progress(jobs, "Exact transport", leave=False)]
        finally:
            pool.shutdown(cancel_futures=True)
    f, w = f_and_w(distances)
    return {"w2_latent": whole, "f_latent": f, "w_latent": w, "latent_distances": distances}


def perfect_scores(draw: Callable[[int], Tensor], sizes: Sequence[int], prior: Tensor) -> dict[str, float]:
    """What F and W are by chance alone, if each class's codes are drawn from the prior itself, and their limits.

    Such classes differ only in size, so a few clouds tell how any one's distance is spread.
    """
    tried = np.resize(np.sort(sizes)[np.linspace(0, len(sizes) - 1, min(len(sizes), CLOUDS)).astype(int)], CLOUDS)
    logs = np.log([max(squared_wasserstein(prior, draw(int(size))), 1e-30) for size in tried])
    # The limits allow for how few clouds that is: each repeat draws its own idea of their mean and spread.
    generator, shape = np.random.default_rng(0), (REPLICATES, 1)
    spread = logs.std(ddof=1) * np.sqrt((CLOUDS - 1) / generator.chisquare(CLOUDS - 1, shape))
    noise = generator.normal(size=(REPLICATES, len(sizes))) + generator.normal(size=shape) / CLOUDS**0.5
    distances = np.exp(logs.mean() + spread * noise)
    f, w = f_and_w(np.exp(logs))
    limits = np.quantile([mean_gaps(distances), distances.mean(1)], (1 + LEVEL) / 2, axis=1).tolist()
    return {"f_latent": f, "w_latent": w, "f_latent_limit": limits[0], "w_latent_limit": limits[1]}


def class_accuracy(classes: Sequence[Tensor]) -> float:
    """How often a code's 15 nearest other codes vote for its class, averaged over classes. Chance is 1/K.

    Fewer vote where a class is smaller than that, since it could never win.
    """
    labels = np.repeat(np.arange(len(classes)), [len(rows) for rows in classes])
    probe = KNeighborsClassifier(max(min(NEIGHBOURS, min(map(len, classes)) - 1), 1))
    right = probe.fit(torch.cat(list(classes)).double().numpy(), labels).predict(None) == labels
    return float(np.mean([right[labels == label].mean() for label in range(len(classes))]))
