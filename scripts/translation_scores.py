"""Whether a model draws the class that it is asked for, as read by a classifier that is no part of it.

python scripts/translation_scores.py checkpoints/invariant/version_0 --root data
"""

import argparse
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC
from torch import Tensor
from torch.nn import functional

from fairswae import load
from fairswae.data import MNIST, ImageData
from fairswae.data.sets import unit_range
from fairswae.metrics.probe import probe_accuracy

DRAWS_PER_CLASS = 500
JUDGE_ROWS = 5000


class Scores(NamedTuple):
    """All are of the codes that `encode` returns, with their noise. Lower is better for the first two only."""

    rl: float  # the binary cross-entropy of the reconstructions, per pixel
    probe: float  # the accuracy of a network that learns to find the class in the training images' codes
    translated: float  # the share of real images, decoded as a random other class, that are classified as that class
    style: float  # the correlation between the ink of an image and of its translation, each over its class's mean
    asked: float  # the share of prior draws that are classified as the class given to the decoder
    worst: float  # the same, for the class where it is lowest


class Judge:
    """An SVM on 40 principal components of real images. It scores models on other real images.

    Args:
        train: Images and labels, from which the SVM and the probe learn.
        scored: Other images and their labels.
    """

    def __init__(self, train: tuple[Tensor, Tensor], scored: tuple[Tensor, Tensor]) -> None:
        self.train = train
        self.images, self.labels = scored
        images, labels = train
        self.classes = int(labels.max()) + 1
        rows = torch.randperm(len(labels), generator=torch.Generator().manual_seed(0))[:JUDGE_ROWS]
        self.classifier = make_pipeline(PCA(40, random_state=0), SVC(C=5))
        self.classifier.fit(images[rows].flatten(1).numpy(), labels[rows])
        self.accuracy = float((self.read(self.images) == self.labels).float().mean())

    def read(self, images: Tensor) -> Tensor:
        return torch.from_numpy(self.classifier.predict(images.flatten(1).numpy()))

    def scores(self, model: Any) -> Scores:
        torch.manual_seed(0)
        asked = torch.arange(self.classes).repeat_interleave(DRAWS_PER_CLASS)
        drawn = (self.read(model.sample(len(asked), asked)) == asked).view(self.classes, -1).float().mean(1)
        others = (self.labels + torch.randint(1, self.classes, self.labels.shape)) % self.classes
        codes = model.encode(self.images)
        translations = model.decode(codes, others)
        return Scores(
            rl=float(functional.binary_cross_entropy(model.decode(codes, self.labels), self.images)),
            probe=self._probe(model, codes),
            translated=float((self.read(translations) == others).float().mean()),
            style=float(np.corrcoef(_ink(self.images, self.labels), _ink(translations, others))[0, 1]),
            asked=float(drawn.mean()),
            worst=float(drawn.min()),
        )

    def _probe(self, model: Any, codes: Tensor) -> float:
        images, labels = self.train
        classes = [codes[self.labels == label] for label in range(self.classes)]
        return probe_accuracy(lambda rows: model.encode(images[rows]), labels, classes)


def _ink(images: Tensor, labels: Tensor) -> Tensor:
    ink = images.flatten(1).sum(1)
    return ink / (labels.bincount(ink) / labels.bincount())[labels]


def whole(data: ImageData, split: str) -> tuple[Tensor, Tensor]:
    """A split's images, in [0, 1], and labels."""
    data.setup()
    rows = data.splits[split]
    return unit_range(rows.take(*[torch.arange(len(rows))] * 2)), rows.labels


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("runs", nargs="+", type=Path, help="run folders of class-conditional models of 28×28 images")
    parser.add_argument("--root", default="data", help="the folder that holds, or gets, MNIST")
    parser.add_argument("--split", default="test", choices=["val", "test"], help="the images to score on")
    options = parser.parse_args()
    data = MNIST(options.root)
    judge = Judge(whole(data, "train"), whole(data, options.split))
    print(f"The classifier is right for {judge.accuracy:.1%} of the real images.")
    print(*(f"{name:>10}" for name in Scores._fields))
    rows = []
    for run in options.runs:
        rows.append(judge.scores(load(run)))
        print(*(f"{value:10.4f}" for value in rows[-1]), f" {run}")
    print(*(f"{value:10.4f}" for value in np.mean(rows, 0)), " mean")


if __name__ == "__main__":
    main()
