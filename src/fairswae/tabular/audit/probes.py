"""Models that try to read a group or a target from rows: a linear one, boosted trees and a neural network."""

import copy
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.neural_network import MLPClassifier

from fairswae.tabular.data.columns import Columns

HIDDEN = (128, 128)
MAX_EPOCHS, PATIENCE = 100, 6
#: Boosting stops early from this many rows on, as scikit-learn's does.
MANY_ROWS = 10_000
#: Embeddings have at least so many columns, and hardly any whose spread is so many times the usual one.
EMBEDDING_COLUMNS = 16
EMBEDDING_SCALES = 10


class Inputs(NamedTuple):
    """Rows to fit on and rows to score, as `columns` stores them."""

    columns: Columns
    train: NDArray[np.float32]
    test: NDArray[np.float32]

    def standardised(self) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """Numbers on a straight scale, flags for the missing ones, and indicators of the categories."""
        numeric, parts = self.columns.numeric.numpy(), []
        known = np.ma.masked_invalid(self.train[:, numeric].astype(np.float64))
        centre, spread = known.mean(0).filled(0), known.std(0).filled(0)
        for rows in (self.train, self.test):
            numbers = np.nan_to_num((rows[:, numeric] - centre) / np.where(spread > 0, spread, 1)).clip(-1e6, 1e6)
            rest = self.columns(torch.from_numpy(rows))[:, len(numeric) : self.columns.rebuilt]
            parts.append(np.hstack([numbers.astype(np.float32), rest.numpy()]))
        return parts[0], parts[1]

    @property
    def are_embeddings(self) -> bool:
        """Whether the columns are many, and all numbers on one scale."""
        if len(self.columns.names) < EMBEDDING_COLUMNS or set(self.columns.kinds) != {"number"}:
            return False
        spreads = np.ma.masked_invalid(self.train[:1000]).std(0).filled(0)
        return bool(np.quantile(spreads, 0.95) < EMBEDDING_SCALES * np.median(spreads))

    def positions(self) -> torch.Tensor:
        """The rows to fit on and then those to score, as points whose Euclidean distances tell their neighbours.

        Embeddings are scaled to unit length, so that they are compared by cosine. Other columns are standardised.
        """
        if not self.are_embeddings:
            return torch.from_numpy(np.concatenate(self.standardised()))
        rows = torch.from_numpy(np.concatenate([self.train, self.test]))
        return torch.nn.functional.normalize(torch.where(rows.isnan(), self.columns.centres, rows))


def linear(inputs: Inputs, labels: NDArray, seed: int) -> NDArray:
    """Logistic regression. Like the other probes, it gives the (N, K) probabilities of the rows to score."""
    train, test = inputs.standardised()
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return LogisticRegression(max_iter=300).fit(train, labels).predict_proba(test)


def boosted(inputs: Inputs, labels: NDArray, seed: int) -> NDArray:
    """Boosted trees with scikit-learn's defaults. Labels that are floats are numbers, and give (N,) predictions."""
    filled = ~np.isnan(inputs.train).all(0)
    coded = np.equal(inputs.columns.kinds, "category")[filled]
    train, test = (np.where(coded & (rows[:, filled] < 0), np.nan, rows[:, filled]) for rows in inputs[1:])
    options = {"categorical_features": coded if coded.any() else None, "random_state": seed}
    if labels.dtype.kind == "f":
        return HistGradientBoostingRegressor(**options).fit(train, labels).predict(test)
    early = bool(len(labels) > MANY_ROWS and np.bincount(labels).min() > 1)
    return HistGradientBoostingClassifier(early_stopping=early, **options).fit(train, labels).predict_proba(test)


def neural(inputs: Inputs, labels: NDArray, seed: int) -> NDArray:
    """Two hidden layers. It stops by the held-out loss, since a weak leak does not show in the accuracy."""
    train, test = inputs.standardised()
    held = np.random.default_rng(seed).permutation(len(labels)) % 10 == 0
    fitted, own = train[~held], labels[~held]
    size = min(max(len(own) // 50, 32), 256, len(own))
    network = MLPClassifier(HIDDEN, batch_size=size, learning_rate_init=2e-3, random_state=np.random.RandomState(seed))
    best, lowest, since = network, np.inf, 0
    for _ in range(MAX_EPOCHS):
        network.partial_fit(fitted, own, classes=np.arange(labels.max() + 1))
        right = np.take_along_axis(network.predict_proba(train[held]), labels[held, None], 1)
        if (loss := -np.log(right + 1e-12).mean()) < lowest:
            since = 0 if loss < lowest - 1e-4 else since
            best, lowest = copy.deepcopy(network), loss
        if (since := since + 1) > PATIENCE:
            break
    return best.predict_proba(test)


PROBES: dict[str, Callable[[Inputs, NDArray, int], NDArray]] = {"linear": linear, "boosted": boosted, "neural": neural}
