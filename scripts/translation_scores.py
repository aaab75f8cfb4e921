"""Whether a model draws the digit that it is asked for, as read by a classifier that is no part of it.

python scripts/translation_scores.py checkpoints/quickstart_conditional/version_0 --root data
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

DRAWS_PER_CLASS = 300
READER_ROWS, SCORED_ROWS = 6000, 2000


class Scores(NamedTuple):
    """All but `rl` are better when higher."""

    asked: float  # the share of prior draws that are read as the class given to the decoder
    worst: float  # the same, for the class where it is lowest
    translated: float  # the share of real images, decoded as a random other class, that are read as that class
    style: float  # the correlation between the ink of an image and of its translation, each over its class's mean
    rl: float


class Judge:
    """An SVM on 40 principal components of real images. It scores models on other real images."""

    def __init__(self, lessons: tuple[Tensor, Tensor], scored: tuple[Tensor, Tensor]) -> None:
        self.images, self.labels = scored
        self.classes = int(lessons[1].max()) + 1
        self.reader = make_pipeline(PCA(40, random_state=0), SVC()).fit(lessons[0].flatten(1).numpy(), lessons[1])
        self.accuracy = float((self.read(self.images) == self.labels).float().mean())

    def read(self, images: Tensor) -> Tensor:
        return torch.from_numpy(self.reader.predict(images.flatten(1).numpy()))

    def scores(self, model: Any) -> Scores:
        torch.manual_seed(0)
        asked = torch.arange(self.classes).repeat_interleave(DRAWS_PER_CLASS)
        drawn = (self.read(model.sample(len(asked), asked)) == asked).view(self.classes, -1).float().mean(1)
        others = (self.labels + torch.randint(1, self.classes, self.labels.shape)) % self.classes
        translations, copies = (
            model.translate(self.images, others),
            model.decode(model.encode(self.images), self.labels),
        )
        return Scores(
            asked=float(drawn.mean()),
            worst=float(drawn.min()),
            translated=float((self.read(translations) == others).float().mean()),
            style=float(np.corrcoef(_ink(self.images, self.labels), _ink(translations, others))[0, 1]),
            rl=float(functional.binary_cross_entropy(copies, self.images)),
        )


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
    parser.add_argument("runs", nargs="+", type=Path, help="run folders of models of digits that are told the class")
    parser.add_argument("--root", default="data", help="the folder that holds, or gets, MNIST")
    options = parser.parse_args()
    images, labels = whole(MNIST(options.root), "test")
    judge = Judge((images[:READER_ROWS], labels[:READER_ROWS]), (images[-SCORED_ROWS:], labels[-SCORED_ROWS:]))
    print(f"The reader is right for {judge.accuracy:.1%} of the real digits.")
    print(*(f"{name:>10}" for name in Scores._fields))
    rows = []
    for run in options.runs:
        rows.append(judge.scores(load(run)))
        print(*(f"{value:10.3f}" for value in rows[-1]), f" {run}")
    print(*(f"{value:10.3f}" for value in np.mean(rows, 0)), " mean")


if __name__ == "__main__":
    main()
