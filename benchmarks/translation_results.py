"""Whether a translation is the same photograph, and of the class that was asked for.

150 test images of each class are reconstructed, and translated to a random other class, at 128 pixels. The features
are DINOv2-small's at 98 pixels, and the classifier is a logistic regression on those of the test images.
"""

from functools import partial
from typing import Any, NamedTuple

import torch
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from torch import Tensor
from torch.nn.functional import normalize

from benchmarks.photo_results import Judge, arguments, print_scores
from fairswae.data.balancing import at_most

IMAGE_SIZE = 128
#: The images of each class among which a reconstruction must find its source.
GALLERY = 100


class Scores(NamedTuple):
    psnr: float  # of the reconstructions, in dB, as a mean over the images
    identity: float  # the share of reconstructions that are nearest to their own source
    translated: float  # the share of translations that are classified as the class that was asked for
    to_last: float  # the same, for translations to the last class
    kept: float  # the correlation between the colours of an image and of its translation, on a grid of 4 × 4
    read: float  # how often a logistic regression reads the class from the mean and the spread of an image's code


def scores(judge: Judge, model: Any) -> Scores:
    torch.manual_seed(0)
    others = judge.other_classes()
    reconstructions = model.translate(judge.images, judge.labels)
    translations = model.translate(judge.images, others)
    obeyed = torch.from_numpy(judge.classifier.predict(judge.features(translations))) == others
    errors = (reconstructions - judge.images).square().mean((1, 2, 3))
    return Scores(
        psnr=float(-10 * errors.log10().mean()),
        identity=identity(judge, reconstructions),
        translated=float(obeyed.float().mean()),
        to_last=float(obeyed[others == others.max()].float().mean()),
        kept=judge.kept(translations),
        read=linear_probe(model.encode(judge.images), judge.labels),
    )


def identity(judge: Judge, reconstructions: Tensor) -> float:
    """The share of reconstructions whose nearest image, by the cosine of centred features, is their own source."""
    chosen = at_most(judge.labels, [GALLERY] * len(judge.labels.unique()), "gallery")
    real = judge.real[chosen]
    centre = real.mean(0)
    cosines = normalize(judge.features(reconstructions[chosen]) - centre) @ normalize(real - centre).T
    return float((cosines.argmax(1) == torch.arange(len(real))).float().mean())


def linear_probe(maps: Tensor, labels: Tensor) -> float:
    """The cross-validated accuracy of a logistic regression on the channels' means and spreads of (N, h, H, W) maps."""
    summaries = torch.cat([maps.mean((2, 3)), maps.std((2, 3))], 1)
    summaries = (summaries - summaries.mean(0)) / summaries.std(0)
    return cross_val_score(LogisticRegression(max_iter=1000), summaries, labels).mean()


def main() -> None:
    options = arguments(__doc__).parse_args()
    judge = Judge(options.root, options.split, IMAGE_SIZE)
    print_scores(options.runs, Scores._fields, partial(scores, judge))


if __name__ == "__main__":
    main()
