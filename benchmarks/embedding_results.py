"""Hiding the site in embeddings: `FairEncoder("same")` beside LEACE, per-group standardisation and plain noise.

The embeddings are a ResNet-18's, of 4,000 images at 64 pixels from three made-up sites: 65% are untouched, 25% grey,
and 10% blurred with less contrast. Each method is fitted on 60% of the rows, and scored on the others. Prints a
table of means and deviations over seeds, which also draw the images and the sites. It needs the `bench` extra.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import timm
import torch
from concept_erasure import LeaceEraser
from numpy.typing import NDArray
from sklearn.linear_model import LogisticRegression
from torchvision.transforms.v2 import functional

from fairswae import FairEncoder
from fairswae.data import ImageFolder
from fairswae.data.sets import unit_range
from fairswae.metrics.leak import Coded, group_auc, kernel_leak
from fairswae.metrics.neighbours import neighbours_kept
from fairswae.tabular.audit.probes import Inputs, linear, neural
from fairswae.tabular.data.columns import Columns

ROWS = 4000
SITE_SHARES = (0.65, 0.25, 0.1)
FITTED_SHARE = 0.6
#: The labelled rows of an attacker who has few.
FEW_ROWS = 800
#: (embeddings, sites, the number of rows at the start to fit on, seed) → new embeddings of all rows.
Method = Callable[[NDArray, NDArray, int, int], NDArray]


def embed(data: ImageFolder, split: str, seed: int) -> tuple[NDArray, NDArray, NDArray]:
    """(N, 512) embeddings, their (N,) sites and their (N,) classes."""
    rng = np.random.default_rng(seed)
    rows = data.splits[split]
    chosen = torch.from_numpy(rng.permutation(len(rows))[:ROWS])
    sites = rng.choice(len(SITE_SHARES), len(chosen), p=SITE_SHARES)
    images = functional.resize(unit_range(rows.take(chosen, chosen)), [64, 64])
    images[sites == 1] = functional.rgb_to_grayscale(images[sites == 1], 3)
    images[sites == 2] = functional.adjust_contrast(
        functional.gaussian_blur(images[sites == 2], [5, 5], [0.6] * 2), 0.6
    )

    network = timm.create_model("resnet18.a1_in1k", pretrained=True, num_classes=0).eval()
    images = functional.normalize(images, network.pretrained_cfg["mean"], network.pretrained_cfg["std"])
    with torch.no_grad():
        return torch.cat([network(batch) for batch in images.split(250)]).numpy(), sites, rows.labels[chosen].numpy()


def leace(X: NDArray, sites: NDArray, fitted: int, seed: int) -> NDArray:
    rows = torch.from_numpy(X).double()
    return LeaceEraser.fit(rows[:fitted], torch.eye(len(SITE_SHARES)).double()[sites[:fitted]])(rows).float().numpy()


def standardised_by_site(X: NDArray, sites: NDArray, fitted: int, seed: int) -> NDArray:
    """Each column gets the mean and the spread that it has in all rows. This needs each new row's site."""
    result = np.empty_like(X)
    for site in range(len(SITE_SHARES)):
        known = X[:fitted][sites[:fitted] == site]
        result[sites == site] = (X[sites == site] - known.mean(0)) / np.maximum(known.std(0), 1e-6)
    return result * X[:fitted].std(0) + X[:fitted].mean(0)


def noise(level: float, X: NDArray, sites: NDArray, fitted: int, seed: int) -> NDArray:
    spread = level * np.sqrt(X[:fitted].var(0).mean())
    return X + np.random.default_rng(seed).normal(0, spread, X.shape).astype(np.float32)


def fair_encoder(limit: float, X: NDArray, sites: NDArray, fitted: int, seed: int) -> NDArray:
    encoder = FairEncoder("same", max_leak=limit, random_state=seed)
    with warnings.catch_warnings(action="ignore"):  # so few rows cannot prove a limit
        return encoder.fit(X[:fitted], sensitive_features=sites[:fitted]).transform(X)


def scores(X: NDArray, codes: NDArray, sites: NDArray, classes: NDArray, fitted: int, seed: int) -> dict[str, float]:
    """A site's leak is the highest AUC of a linear probe, a neural one and kernel ridge regression."""
    columns = Columns.plain(X.shape[1])
    before, after = (Inputs(columns, rows[:fitted], rows[fitted:]) for rows in (X, codes))
    labels = torch.from_numpy(sites)

    def coded(start: int, stop: int) -> Coded:
        return Coded(torch.from_numpy(codes[start:stop]), labels[start:stop])

    aucs = [group_auc(probe(after, sites[:fitted], seed), sites[fitted:]).groups for probe in (linear, neural)]
    leaks = np.max([*aucs, kernel_leak(len(SITE_SHARES), coded(0, fitted), coded(fitted, len(X))).aucs], 0)
    with_few = kernel_leak(len(SITE_SHARES), coded(0, 0), coded(fitted, fitted + FEW_ROWS)).aucs
    kept = neighbours_kept(before.positions(), after.positions(), labels, torch.arange(len(X)) >= fitted)
    assert kept is not None
    probe = LogisticRegression(C=0.03, max_iter=300).fit(codes[:fitted], classes[:fitted])
    return {
        "Leak, mean": leaks.mean(),
        "Leak, worst site": leaks.max(),
        f"The same, by a kernel probe of {FEW_ROWS} rows": np.max(with_few),
        "Class accuracy": probe.score(codes[fitted:], classes[fitted:]),
        "Neighbours kept": kept.mean,
        "The same, worst site": kept.groups.min(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.embedding_results", description=__doc__)
    parser.add_argument("--root", type=Path, required=True, help="a folder of colour images, with one for each class")
    parser.add_argument("--split", choices=["train", "test"], default="test")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--limits", type=float, nargs="+", default=[0.8, 0.7, 0.65, 0.6])
    options = parser.parse_args()
    methods: dict[str, Method] = {
        "Raw": lambda X, *_: X,
        "LEACE": leace,
        "Standardised by site": standardised_by_site,
        **{f"Noise of {level}": partial(noise, level) for level in (1, 4)},
        **{f"`max_leak={limit}`": partial(fair_encoder, limit) for limit in options.limits},
    }
    data = ImageFolder(options.root)
    data.setup()

    results: dict[str, list[dict[str, float]]] = {name: [] for name in methods}
    for seed in options.seeds:
        X, sites, classes = embed(data, options.split, seed)
        fitted = round(FITTED_SHARE * len(X))
        for name, method in methods.items():
            start = time.process_time()
            codes = method(X, sites, fitted, seed)
            seconds = time.process_time() - start
            results[name].append(scores(X, codes, sites, classes, fitted, seed) | {"Seconds": seconds})

    titles = list(results["Raw"][0])
    print(f"| | {' | '.join(titles)} |\n|---|{'---:|' * len(titles)}")
    for name, runs in results.items():
        columns = np.transpose([list(run.values()) for run in runs])
        cells = [f"{own.mean():.3f}" + (f" ± {own.std(ddof=1):.3f}" if len(own) > 1 else "") for own in columns]
        print(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
