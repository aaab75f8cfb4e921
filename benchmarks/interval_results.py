"""How often each interval that a report prints holds its truth, and how often a verdict is a false alarm.

The features are Gaussian classes of unequal spread, which overlap. Real and generated ones are drawn anew in each
trial. The truth of a score is its mean over the trials, and that of a share is the share that was drawn from.
"""

import argparse
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy import stats
from torch import Tensor, nn

from fairswae.data.images.chunks import Images
from fairswae.evaluation.compare.sections import difference
from fairswae.evaluation.compare.seed_groups import Run
from fairswae.evaluation.real.spaces import choose_space
from fairswae.evaluation.scores.distances import Distances
from fairswae.evaluation.scores.family import Measured, ScoredImages
from fairswae.evaluation.scores.labels import LabelScores
from fairswae.evaluation.scores.samples import SampleScores
from fairswae.metrics.bootstrap import mean_gaps, mean_shifts
from fairswae.metrics.code_scores import perfect_scores
from fairswae.metrics.exact import squared_wasserstein
from fairswae.metrics.leak import group_auc
from fairswae.reports.comparison import Group, Verdict
from fairswae.reports.findings import Findings
from fairswae.reports.ranking import MEASURES, Worst
from fairswae.tabular.audit import auditor

SINGLE = ("w2_image", "w_images", "f_images", "precision", "recall", "density", "coverage", "label_agreement")
BY_CLASS = ("image_distances", "class_coverage", "class_shares", "class_agreement")
COMPARED = ("w2_image", "w_images", "f_images", "precision", "recall", "coverage", "label_agreement", "rl")


class Setting(NamedTuple):
    real: list[int]
    generated: int
    width: int
    pixels: bool = False


SETTINGS = {
    "small": Setting([20] * 3, 60, 24),
    "pixels": Setting([30] * 4, 120, 8, pixels=True),
    "rare": Setting([400, 400, 30], 600, 16),
    "wide": Setting([30] * 5, 150, 256),
    "usual": Setting([100] * 10, 1000, 32),
}


def scored(points: Tensor, labels: Tensor, real: bool = False) -> ScoredImages:
    return ScoredImages(Images(len(points), points.__getitem__, labels, real=real), lambda *_: points, "")


def trial(setting: Setting, number: int) -> dict[str, Measured]:
    """Three generators on the same real images: two that are fair, and one that is skewed and too narrow."""
    classes = len(setting.real)
    centres = 3.2 * torch.eye(classes, setting.width) / 2**0.5
    spreads, names = torch.linspace(0.8, 1.2, classes), list(map(str, range(classes)))

    def draw(labels: Tensor, narrowed: float = 1.0) -> Tensor:
        return centres[labels] + narrowed * spreads[labels, None] * torch.randn(len(labels), setting.width)

    labels = torch.arange(classes).repeat_interleave(torch.tensor(setting.real))
    real = scored(draw(labels), labels, real=True)
    space = choose_space("pixels" if setting.pixels else nn.Flatten(), None, [torch.device("cpu")])
    families = [Distances(space, number, real), SampleScores(number), LabelScores(space, names)]
    facts = {"image_classes": names, "image_counts": setting.real, "missing": {}}
    shared, found = np.random.default_rng(number).gamma(2, size=sum(setting.real)), {}
    for name in ("fair", "twin", "skewed"):
        shares = torch.linspace(0.4, 1.6, classes) if name == "skewed" else torch.ones(classes)
        asked = torch.multinomial(shares, setting.generated, replacement=True)
        generated = scored(draw(asked, 0.95 if name == "skewed" else 1), asked)
        generated.side = name  # unlike runs under one seed, these share no draws
        errors = shared + 0.3 * np.random.default_rng([number, len(found)]).gamma(2, size=len(shared))
        own = {"rl": errors.mean(), "true_shares": (shares / shares.sum()).tolist()}
        found[name] = Measured(facts | own, {"rl": errors.mean() + mean_shifts(errors, number)}, {})
        for family in families:
            found[name] = found[name].joined(family.measured(family.compute(generated, real), generated))
    return found


def held(intervals: Any, truth: Any) -> np.ndarray:
    """The share of trials whose (trials, …, 2) interval holds the truth. NaN where there is no interval."""
    low, high = np.moveaxis(np.array(intervals, dtype=float), -1, 0)
    return np.where(np.isnan(low), np.nan, (low <= truth + 1e-12) & (truth - 1e-12 <= high)).mean(0)


def of_images(setting: Setting, trials: int) -> dict[str, float]:
    """The lower of the fair and the skewed generator's rates. By class, a rare class counts apart from the others."""
    every, rates = [trial(setting, number) for number in range(trials)], defaultdict(list)
    rare = np.array(setting.real) < max(setting.real)
    for names in (["fair", "twin"], ["skewed"]):
        runs = [found[name].scores for found in every for name in names]
        for key in SINGLE:
            rates[key].append(held([run[f"{key}_interval"] for run in runs], np.mean([run[key] for run in runs])))
        distances = np.array([run["image_distances"] for run in runs], dtype=float)[:, ~rare].mean(0)
        rates["f_images, of the mean distances"].append(
            held([r["f_images_interval"] for r in runs], mean_gaps(distances))
        )
        for key in BY_CLASS:
            truth = runs[0]["true_shares"] if key == "class_shares" else np.array([r[key] for r in runs], float).mean(0)
            own = held([[ends or [None] * 2 for ends in run[f"{key}_intervals"]] for run in runs], np.array(truth))
            rates[key] += [rate for part in (own[rare], own[~rare]) if len(part) and not np.isnan(rate := part.mean())]
    for key in COMPARED:
        for name in ("twin", "skewed"):
            gaps = [
                difference(key, "", [Run("", {}, *one[name][:2])], "", [Run("", {}, *one["fair"][:2])]) for one in every
            ]
            truth = np.mean([gap.difference for gap in gaps]) if name == "skewed" else 0
            rates[f"a difference in {key}"].append(held([(gap.low, gap.high) for gap in gaps], truth))
    fair = [found[name].scores for found in every for name in ("fair", "twin")]
    pairs = [
        [Group("", "", [run], {}, Verdict("", None, None, False)) for run in fair[i : i + 2]]
        for i in range(0, len(fair), 2)
    ]
    worsts = [[[Worst.of(group, key) for group in pair] for key in MEASURES] for pair in pairs]
    return {key: float(min(own)) for key, own in rates.items()} | {
        "false “unequal”, with labels": np.mean([Findings([run]).unequal for run in fair]),
        "false “unequal”, without": np.mean(
            [Findings([run | {"label_agreement": None, "class_agreement": None}]).unequal for run in fair]
        ),
        "false “better”": np.mean([any(a.beats(b) or b.beats(a) for a, b in own) for own in worsts]),
    }


def of_tables(small: int, large: int, trials: int) -> dict[str, float]:
    """Probes and predictions of known quality, for a group of `small` rows beside one of `large`."""
    rng, groups = np.random.default_rng(0), np.repeat([0, 1], [large, small])
    found: dict[tuple[str, float], list] = defaultdict(list)
    for _ in range(trials):
        for shift in (0.0, 0.7, 2.5):
            readings = [shift * groups + rng.normal(size=len(groups)) for _ in range(3)]
            aucs = {str(n): group_auc(np.stack([-own, own], 1), groups) for n, own in enumerate(readings)}
            figures, auc = auditor.leak_figures(aucs, np.bincount(groups)), stats.norm.cdf(shift / 2**0.5)
            found["a probe's AUC", auc].append(figures["auc_0"])
            found["leak", auc].append(figures["leak"])
        for gap in (0.0, 0.2):
            truth, predicted = rng.integers(2, size=len(groups)), (rng.random(len(groups)) < 0.3 + gap * groups) * 1
            found["parity_gap", gap].append(auditor.parity_gap(predicted, groups))
            found["odds_gap", gap].append(auditor.odds_gap(predicted, groups, truth))
            found["parity_gap of a number", gap].append(auditor.mean_gap(rng.normal(gap * groups), groups))
        found["accuracy", 0.85].append(auditor.accuracy(rng.random(len(groups)) < 0.85, np.ones(len(groups))))
        signal = rng.normal(size=len(groups))
        found["r2", 0.5].append(auditor.explained(signal, signal + rng.normal(size=len(groups))))
    rates = defaultdict(list)
    for (key, truth), figures in found.items():
        rates[key].append(float(held([figure[1:] for figure in figures if figure] or [[None] * 2], truth)))
    return {key: min(own) for key, own in rates.items()}


def of_codes(size: int, dim: int, trials: int) -> dict[str, float]:
    """How often a perfect encoder of ten classes stays below the limits of `latent_reference`."""
    within = []
    for _ in range(trials):
        prior = torch.randn(4 * size, dim)
        limits = perfect_scores(lambda count: torch.randn(count, dim), [size] * 10, prior)
        distances = np.array([squared_wasserstein(prior, torch.randn(size, dim)) for _ in range(10)])
        within.append([mean_gaps(distances) <= limits["f_latent_limit"], distances.mean() <= limits["w_latent_limit"]])
    return dict(zip(["a perfect encoder's F", "a perfect encoder's W"], np.mean(within, 0), strict=True))


def print_table(columns: dict[str, dict[str, float]]) -> None:
    print(f"\n| | {' | '.join(columns)} |\n|---|{'---:|' * len(columns)}")
    for key in next(iter(columns.values())):
        print(f"| {key} | {' | '.join(f'{100 * own[key]:.1f}' for own in columns.values())} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.interval_results", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(SETTINGS)}, tables and codes (all)")
    parser.add_argument("--trials", type=int, default=300)
    options = parser.parse_args()
    parts = options.parts or [*SETTINGS, "tables", "codes"]
    torch.manual_seed(0)
    if images := {name: of_images(setting, options.trials) for name, setting in SETTINGS.items() if name in parts}:
        print_table(images)
    if "tables" in parts:
        print_table(
            {
                f"{a} and {b:,}": of_tables(a, b, options.trials)
                for a, b in [(5, 200), (25, 40), (25, 1000), (500, 1000)]
            }
        )
    if "codes" in parts:
        print_table({f"h = {dim}": of_codes(50, dim, options.trials) for dim in (2, 48)})


if __name__ == "__main__":
    main()
