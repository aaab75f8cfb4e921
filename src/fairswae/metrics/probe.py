"""A strong probe: how often a neural network finds the class in a latent code that it has not seen."""

import copy
import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn

from fairswae._support.precision import full_precision
from fairswae._support.seeding import seeded

WIDTH = 256
BATCH = 256
LEARNING_RATE = 3e-3
MAX_STEPS = 3000
#: With few rows, training ends after so many passes over them.
MAX_EPOCHS = 60
#: The times that the probe is checked on rows that it does not learn from. Its best weights are kept.
CHECKS = 10
CHECKED_SHARE = 0.1


def probe_accuracy(
    draw_codes: Callable[[Tensor], Tensor], labels: Tensor, classes: Sequence[Tensor], seed: int = 0
) -> float:
    """Train a network with two hidden layers on some codes, and score it on others.

    Args:
        draw_codes: (n,) indices of training rows → their (n, h) codes on the CPU, with fresh noise in each call.
        labels: (N,) the class of each training row, from 0 to K − 1.
        classes: For each class, its (nₖ, h) held-out codes.
        seed: Of all random draws.

    Returns:
        The accuracy, averaged over the classes, so that chance is 1/K.
    """
    with seeded(seed, "probe"), torch.inference_mode(False), full_precision(torch.device("cpu")):
        probe = _trained(draw_codes, labels.clone(), len(classes))
        held_out_labels = torch.arange(len(classes)).repeat_interleave(torch.tensor(list(map(len, classes))))
        return _balanced_accuracy(probe, torch.cat(list(classes)).float(), held_out_labels)


class _Probe(nn.Module):
    def __init__(self, examples: Tensor, classes: int) -> None:
        super().__init__()
        # Each dimension is standardized by itself, so that none hides the class by being small.
        self.mean = examples.mean(0)
        self.std = examples.std(0).clamp_min(1e-12)
        self.layers = nn.Sequential(
            nn.Linear(examples.shape[1], WIDTH),
            nn.SiLU(),
            nn.Linear(WIDTH, WIDTH),
            nn.SiLU(),
            nn.Linear(WIDTH, classes),
        ).float()

    def forward(self, codes: Tensor) -> Tensor:
        return self.layers((codes - self.mean) / self.std)


def _trained(draw_codes: Callable[[Tensor], Tensor], labels: Tensor, classes: int) -> _Probe:
    rows = torch.randperm(len(labels))
    checked, learned = rows.tensor_split([math.ceil(CHECKED_SHARE * len(rows))])
    checked_codes = draw_codes(checked)
    probe = _Probe(draw_codes(learned), classes)

    steps = min(math.ceil(MAX_EPOCHS * len(learned) / BATCH), MAX_STEPS)
    frequencies = labels[learned].bincount()[labels[learned]]
    batches = learned[torch.multinomial(1 / frequencies, steps * BATCH, replacement=True)].view(steps, BATCH)
    optimizer = torch.optim.AdamW(probe.parameters(), LEARNING_RATE, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, LEARNING_RATE, total_steps=steps + 1)

    best = probe
    best_accuracy = -1.0
    for stretch in batches.tensor_split(min(CHECKS, steps)):
        for batch in stretch:
            codes = draw_codes(batch)
            with torch.enable_grad():
                optimizer.zero_grad()
                nn.functional.cross_entropy(probe(codes), labels[batch]).backward()
            optimizer.step()
            schedule.step()
        accuracy = _balanced_accuracy(probe, checked_codes, labels[checked])
        if accuracy >= best_accuracy:
            best = copy.deepcopy(probe)
            best_accuracy = accuracy
    return best


@torch.no_grad()
def _balanced_accuracy(probe: _Probe, codes: Tensor, labels: Tensor) -> float:
    is_right = probe(codes).argmax(1) == labels
    return float((labels.bincount(is_right.double()) / labels.bincount()).nanmean())
