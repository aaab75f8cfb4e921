"""Whether a model of photographs serves every class, draws what it is asked for, and keeps what it translates.

150 samples of each class are compared with 150 test images of each, in DINOv2-small's features at 98 pixels. The
classifier is a logistic regression on those test images' features. Each is also translated to a random other class.
"""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from torch import Tensor
from torch.nn.functional import adaptive_avg_pool2d

from fairswae import load
from fairswae.data import ImageFolder
from fairswae.data.balancing import at_most
from fairswae.data.sets import unit_range
from fairswae.metrics import HuggingFaceFeatures, frechet_distances
from fairswae.metrics.coverage import NAMES, RealBalls, class_coverage

PER_CLASS = 150


class Scores(NamedTuple):
    fd: float
    coverage: float  # of the class where it is lowest
    recall: float
    asked: float  # the share of samples that are classified as the class given to the decoder
    worst: float  # the same, for the class where it is lowest
    translated: float  # the share of translations that are read so
    kept: float  # the correlation between the colours of an image and of its translation, on a grid of 4 × 4
    read: float  # how often a logistic regression reads the class from a test image's code


class Judge:
    def __init__(self, root: Path, split: str, image_size: int | None = None) -> None:
        data = ImageFolder(root, image_size=image_size)
        data.setup()
        rows = data.splits[split]
        chosen = at_most(rows.labels, [PER_CLASS] * len(data.class_names), "judged")
        self.images, self.labels = unit_range(rows.take(chosen, chosen)), rows.labels[chosen]
        self.extractor = HuggingFaceFeatures("facebook/dinov2-small@98")
        self.real = self.features(self.images)
        self.classifier = LogisticRegression(C=0.01, max_iter=1000).fit(self.real, self.labels)

    def features(self, images: Tensor) -> Tensor:
        return torch.cat([self.extractor(part) for part in images.split(100)])

    def other_classes(self) -> Tensor:
        """For each image, a random class that is not its own."""
        classes = int(self.labels.max()) + 1
        return (self.labels + torch.randint(1, classes, self.labels.shape)) % classes

    def kept(self, translations: Tensor) -> float:
        return float(np.corrcoef(_layout(self.images), _layout(translations))[0, 1])

    def scores(self, model: Any) -> Scores:
        torch.manual_seed(0)
        labels = self.labels.numpy()
        drawn = self.features(model.sample(len(labels), self.labels))
        overlap, obeyed = RealBalls(self.real).overlap(drawn), self.classifier.predict(drawn) == labels
        others = self.other_classes()
        translations = model.translate(self.images, others)
        return Scores(
            fd=float(frechet_distances(drawn, [self.real])[0]),
            coverage=class_coverage(overlap, labels)[0].min(),
            recall=overlap.values[NAMES.index("recall")],
            asked=obeyed.mean(),
            worst=(np.bincount(labels, obeyed) / np.bincount(labels)).min(),
            translated=self.classifier.score(self.features(translations), others),
            kept=self.kept(translations),
            read=cross_val_score(LogisticRegression(max_iter=1000), model.encode(self.images), labels).mean(),
        )


def _layout(images: Tensor) -> Tensor:
    small = adaptive_avg_pool2d(images, 4)
    return (small - small.mean(0)).flatten()


def arguments(description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("runs", nargs="+", type=Path, help="run folders of models that are class-conditional")
    parser.add_argument("--root", type=Path, required=True, help="the folder of images")
    parser.add_argument("--split", choices=["test", "val"], default="test")
    return parser


def print_scores(runs: list[Path], names: Sequence[str], score: Callable[[Any], Sequence[float]]) -> None:
    """Print a line for each run's model, and then their mean."""
    print(*(f"{name:>10}" for name in names))
    rows = []
    for run in runs:
        rows.append(score(load(run)))
        print(*(f"{value:10.3f}" for value in rows[-1]), f" {run}", flush=True)
    print(*(f"{value:10.3f}" for value in np.mean(rows, 0)), " mean")


def main() -> None:
    options = arguments(__doc__).parse_args()
    print_scores(options.runs, Scores._fields, Judge(options.root, options.split).scores)


if __name__ == "__main__":
    main()
