"""Fréchet distances from 10,000 × 2048 features to ten classes of 1000, against torchmetrics class by class."""

import torch
from torch import Tensor, nn
from torchmetrics.image.fid import FrechetInceptionDistance

from benchmarks.measure import Timing, compare, timed
from fairswae.metrics import frechet_distances

FEATURES, CLASSES = 2048, 10
# Each class costs the baseline the same, so it is timed on a few.
BASELINE_CLASSES = 2


class Given(nn.Identity):
    """Hands torchmetrics features that are already extracted."""

    num_features = FEATURES


def make_features(count: int, shift: float) -> Tensor:
    """Not negative and of unequal spread, as pooled features are."""
    return (torch.randn(count, FEATURES) * torch.linspace(0.2, 1, FEATURES) + shift).relu()


def run(device: torch.device) -> None:
    generated, classes = make_features(10_000, 0.3), [make_features(1000, k / 20) for k in range(CLASSES)]
    metric, remaining = FrechetInceptionDistance(Given()).to(device), iter(classes)
    expected, found = [], []

    def next_class() -> None:
        for name in ("sum", "cov_sum", "num_samples"):  # the generated side's statistics are kept
            getattr(metric, f"real_features_{name}").zero_()
        metric.update(next(remaining).to(device), real=True)
        expected.append(float(metric.compute()))

    once = timed(lambda: metric.update(generated.to(device), real=False), device, repeats=1, warmups=0)
    each = timed(next_class, device, repeats=BASELINE_CLASSES, warmups=0)
    ours = timed(lambda: found.extend(frechet_distances(generated, classes).tolist()), device, repeats=2, warmups=0)
    gap = max(abs(value / truth - 1) for value, truth in zip(found, expected, strict=False))
    compare(
        f"All ten classes; the baseline is scaled up from {BASELINE_CLASSES} (values differ by {gap:.0e})",
        Timing(*(once.median + CLASSES * seconds for seconds in each)),
        ours,
    )
