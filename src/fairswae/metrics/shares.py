"""How much of a generator's output each class gets.

A classifier of the real images' features sorts the generated ones. It makes mistakes, so its mean answer q is
C p, where p holds the true shares and column k of C is its mean answer for held-out real images of class k.
Solving for p undoes the mistakes (Saerens et al., 2002; Lipton et al., 2018).
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import minimize_scalar, nnls
from torch import Tensor
from torch.nn.functional import cross_entropy, one_hot

from fairswae._support.seeding import derive_seed
from fairswae.metrics.bootstrap import Array

FOLDS = 5
#: What is added to the covariance's diagonal, as shares of its mean. The best on held-out images is kept.
SHRINKAGES = (0.03, 0.5, 8.0)
#: Where there are more features and more images than this, the features are projected at random to so many.
MAX_WIDTH = 2048
MAX_CLASSES = 1000
BLOCK = 4096


class Shares(NamedTuple):
    """Of K classes, in M images."""

    #: (K,) corrected shares, which sum to one, and their standard errors.
    values: Array
    errors: Array
    #: (K,) the shares before the correction.
    classified: Array
    #: (M,) the likeliest class of each image.
    labels: np.ndarray


class LinearClassifier:
    """Linear discriminant analysis, fitted once for each fold, so that every real image is held out of one fit.

    Args:
        real: (N, f) features.
        labels: (N,) classes from 0 to K − 1. One with a single image is never read, and its figures are NaN.
    """

    def __init__(self, real: Tensor, labels: Tensor) -> None:
        self._readable = (labels.bincount() >= 2).numpy()
        kept = torch.from_numpy(self._readable)[labels]
        real, labels = real[kept], labels[kept].unique(return_inverse=True)[1]
        self._centre = real.mean(0)
        self._labels = labels
        self._projection = None
        if min(real.shape) > MAX_WIDTH:
            generator = torch.Generator().manual_seed(derive_seed("class reader"))
            self._projection = torch.randn(real.shape[1], MAX_WIDTH, generator=generator)
        points, sizes = self._prepared(real), labels.bincount()
        folds = min(FOLDS, int(sizes.max()))
        fold = labels.argsort(stable=True).argsort() % folds
        fits = [_discriminants(points[fold != number], labels[fold != number]) for number in range(folds)]
        options = []
        for models in zip(*fits, strict=True):
            logits = points.new_empty(len(points), len(sizes))
            for number, (weights, bias) in enumerate(models):
                logits[fold == number] = points[fold == number] @ weights + bias
            options.append((*_calibrated(logits, labels), logits, models))
        _, self._scale, logits, self._models = min(options, key=lambda option: option[0])
        self._answers = (logits * self._scale).softmax(1)
        self._confusion = self._answers.T @ one_hot(labels).double() / sizes
        #: How often a held-out real image gets its class: in each, and averaged over them.
        self.class_accuracy = self._of_all((labels.bincount((logits.argmax(1) == labels).double()) / sizes).numpy())
        self.accuracy = float(np.nanmean(self.class_accuracy))

    def read(self, generated: Tensor) -> tuple[np.ndarray, np.ndarray]:
        """The (M,) likeliest classes of (M, f) features, and the (folds, M) that each fit would give alone."""
        answers = (self._answers_of_folds(self._prepared(rows)) for rows in generated.split(BLOCK))
        found = torch.cat([torch.cat([each.mean(0, keepdim=True), each]).argmax(2) for each in answers], 1)
        classes = np.flatnonzero(self._readable)[found.numpy()]
        return classes[0], classes[1:]

    def shares(self, generated: Tensor) -> Shares:
        """The shares of the classes in (M, f) features."""
        answers = torch.cat([self._answers_of_folds(self._prepared(rows)).mean(0) for rows in generated.split(BLOCK)])
        mean, confusion, classes = answers.mean(0), self._confusion, len(self._confusion)
        # Classes that cannot be told apart get equal shares. The heavy last row makes the shares sum to one.
        system = np.vstack([confusion.numpy(), 1e-5 * np.eye(classes), np.full(classes, 1e3)])
        values = nnls(system, np.concatenate([mean.numpy(), np.zeros(classes), [1e3]]), maxiter=30 * classes)[0]
        values /= values.sum()

        left, singular, right = torch.linalg.svd(confusion)
        inverse = right.T @ (left / singular.clamp_min(1e-12)).T
        sizes, shares = self._labels.bincount().double(), torch.from_numpy(values)
        by_generated = ((answers - mean) @ inverse.T).square().sum(0) / (len(answers) * (len(answers) - 1))
        residuals = (self._answers - confusion.T[self._labels]) @ inverse.T
        by_real = (shares.square() / (sizes * (sizes - 1)))[self._labels] @ residuals.square()
        # What was never seen may still happen: this keeps the interval of a share of zero open.
        unseen = inverse.square().sum(1) * (2 / len(answers) ** 2 + (shares / sizes).square().sum() / classes)
        errors = (by_generated + by_real + unseen).sqrt().clamp_max(1)
        likeliest = np.flatnonzero(self._readable)[answers.argmax(1).numpy()]
        return Shares(self._of_all(values), self._of_all(errors.numpy()), self._of_all(mean.numpy()), likeliest)

    def _of_all(self, values: Array) -> Array:
        every = np.full(len(self._readable), np.nan)
        every[self._readable] = values
        return every

    def _prepared(self, features: Tensor) -> Tensor:
        centred = features - self._centre
        return (centred if self._projection is None else centred.float() @ self._projection).double()

    def _answers_of_folds(self, points: Tensor) -> Tensor:
        answers = (((points @ weights + bias) * self._scale).softmax(1) for weights, bias in self._models)
        return torch.stack(list(answers))


def _discriminants(points: Tensor, labels: Tensor) -> list[tuple[Tensor, Tensor]]:
    """The (f, K) weights and (K,) biases for each of the shrinkages, with the classes equally likely."""
    sizes = labels.bincount()
    means = points.new_zeros(len(sizes), points.shape[1]).index_add_(0, labels, points) / sizes[:, None]
    rows = (points - means[labels]) / math.sqrt(len(points))
    unit = (float(rows.square().sum()) + 1e-6 * float(means.var(0).sum())) / points.shape[1] or 1.0
    few = len(rows) < rows.shape[1]  # then Woodbury's identity gives a smaller system
    gram = rows @ rows.T if few else rows.T @ rows
    found = []
    for shrinkage in SHRINKAGES:
        factor = torch.linalg.cholesky(gram + shrinkage * unit * torch.eye(len(gram), dtype=gram.dtype))
        weights = torch.cholesky_solve(rows @ means.T if few else means.T, factor)
        weights = (means.T - rows.T @ weights) / (shrinkage * unit) if few else weights
        found.append((weights, -(means * weights.T).sum(1) / 2))
    return found


def _calibrated(logits: Tensor, labels: Tensor) -> tuple[float, float]:
    """The least cross-entropy that one factor on the logits reaches, and that factor."""
    unit = float(logits.std(1).mean()) or 1.0

    def loss(power: float) -> float:
        return float(cross_entropy(logits * (math.exp(power) / unit), labels))

    best = minimize_scalar(loss, bounds=(-1, 6), method="bounded", options={"xatol": 0.05})
    return best.fun, math.exp(best.x) / unit
