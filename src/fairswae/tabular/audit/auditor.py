"""The audit of anyone's codes: can the group be read from them, and what do they keep?"""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray
from scipy.stats import binomtest

from fairswae._support.errors import require, warn
from fairswae.data.balancing import hold_out_together
from fairswae.data.group_sizes import named_sizes
from fairswae.metrics.leak import MIN_ROWS, Auc, auc_bounds, group_auc
from fairswae.metrics.neighbours import neighbours_kept
from fairswae.tabular.audit.probes import PROBES, Inputs, boosted
from fairswae.tabular.audit.report import RAW, Audit
from fairswae.tabular.data.columns import Columns
from fairswae.tabular.data.containers import as_frame, beside, is_indexed
from fairswae.tabular.data.guessing import NothingToEncode, find_id, guess_columns, read_target
from fairswae.tabular.data.sources import groups_of
from fairswae.tabular.data.values import first_copies
from fairswae.tabular.data.vectors import spread_vectors

#: The most rows that the probes are fitted on, or scored on.
MAX_ROWS = 50_000
DRAWS = 400
#: A rate of fewer rows than this is too noisy to compare.
MIN_CELL = 10


class Estimate(NamedTuple):
    """A figure and the ends of its interval."""

    value: float
    low: float
    high: float


def audit_codes(
    codes: Any, sensitive_features: Any, y: Any = None, *, X: Any = None, test: Any = 0.3, random_state: int = 0
) -> Audit:
    """Fit three probes of the group and one of the target on some rows, and score them on the others.

    The probes are logistic regression, boosted trees, and a network with two hidden layers of 128. Their AUCs are
    `auc_linear`, `auc_boosted` and `auc_neural`, and `leak` is the highest. With more than two groups, each is the
    mean over one group against the rest. `accuracy`, or `r2` for a number, is that of boosted trees on the codes, and
    `parity_gap` and `odds_gap` are of their predictions. `neighbours_kept_worst` is the worst group's.

    Neighbours among embeddings are by cosine. Columns that are fewer than 16, of mixed kinds or on unlike scales are
    standardised, and compared by Euclidean distance.

    Args:
        codes: (N, h) numbers from any method, or a dict of several such by name.
        sensitive_features: Each row's group. Several columns are crossed.
        y: Each row's target, for the accuracy and the gaps between the groups.
        X: The table that the codes were made from. It is audited beside them, and gives `neighbours_kept`.
        test: The share of the rows to score on, or a mask of them. Mark the rows that the encoder was not fitted on.
        random_state: Of that split and of the probes.
    """
    tables = {str(name): own for name, own in codes.items()} if isinstance(codes, Mapping) else {"codes": codes}
    require(tables, "there are no codes to audit")
    require(X is None or RAW not in tables, f"the name {RAW!r} is kept for X")
    tables = ({} if X is None else {RAW: X}) | tables
    # Arrays follow the order of the first table that has an index.
    name, lead = next(((name, own) for name, own in tables.items() if is_indexed(own)), ("", sensitive_features))
    name = "X" if name == RAW else name or "sensitive_features"
    match = partial(beside, as_frame(lead, name, name), other=name, indexed=is_indexed(lead))
    frames = {title: spread_vectors(match(own, "X" if title == RAW else title)) for title, own in tables.items()}
    names, labels = groups_of(match(sensitive_features, "sensitive_features"))
    target = None if y is None else match(y, "y")
    require(target is None or target.shape[1] == 1, "y must be one column")
    classes, targets = (None, None) if target is None else read_target(target.iloc[:, 0])
    auditor = Auditor(
        names,
        labels,
        _test_rows(test, next(iter(frames.values())), labels, random_state),
        classes,
        targets,
        random_state,
    )
    original = None if X is None else auditor.inputs(RAW, frames[RAW])
    results = []
    for title, frame in frames.items():
        inputs = original if original is not None and title == RAW else auditor.inputs(title, frame)
        results.append(auditor.of_rows(title, inputs, original))
    return Audit(results)


def _test_rows(test: Any, frame: pd.DataFrame, labels: NDArray, seed: int) -> NDArray[np.bool_]:
    if np.ndim(test) == 0:
        require(isinstance(test, float | np.floating) and 0 < test < 1, f"test must be a share or a mask, got {test!r}")
        groups, firsts = torch.from_numpy(labels + 1), torch.from_numpy(first_copies(frame, labels))
        return np.isin(np.arange(len(labels)), hold_out_together(groups, firsts, test, seed, "audit")[1])
    mask = np.asarray(test)
    require(mask.dtype == bool and mask.shape == labels.shape, f"test must be a mask of {len(labels):,} True or False")
    return mask


class Auditor:
    """Scores several sets of codes on the same rows.

    Args:
        names: Of the groups.
        labels: Each row's group, or -1.
        test: Whether each row is one to score on.
        classes: The target's classes, or one name if it is a number.
        targets: Each row's target, or NaN.
        seed: Of the probes.
    """

    def __init__(
        self,
        names: list[str],
        labels: NDArray,
        test: NDArray[np.bool_],
        classes: list[str] | None,
        targets: NDArray | None,
        seed: int,
    ) -> None:
        sides = [np.flatnonzero((labels >= 0) & side) for side in (~test, test)]
        counts = np.array([np.bincount(labels[rows], minlength=len(names)) for rows in sides])
        kept = counts.min(0) >= MIN_ROWS
        require(kept.sum() >= 2, f"an audit needs two groups with {MIN_ROWS} rows each to fit on and to score on")
        if left_out := {
            name: int(size) for name, size, keep in zip(names, counts.sum(0), kept, strict=True) if not keep
        }:
            warn(f"too few rows to audit in group {named_sizes(left_out)}, which is left out")
        if unknown := int((labels < 0).sum()):
            warn(f"{unknown:,} of the {len(labels):,} rows have no group, and are left out")
        #: The indices of the rows to fit on, and of those to score on.
        self.train, self.test = (_some(rows[kept[labels[rows]]], labels, seed) for rows in sides)
        self.names, self.labels = (
            [name for name, keep in zip(names, kept, strict=True) if keep],
            (kept.cumsum() - 1)[labels],
        )
        self.classes, self.targets, self.seed = classes, targets, seed

    def inputs(self, name: str, frame: pd.DataFrame) -> Inputs:
        """The rows `train` and `test` of a table that has all the rows."""
        try:
            columns = guess_columns(frame, self.train, id_column=find_id(frame, list(frame))).columns
        except NothingToEncode:
            columns, frame = Columns.plain(1), pd.DataFrame({"x0": np.zeros(len(frame))})
        rows = (columns.rows(frame.iloc[side], name).astype(np.float32) for side in (self.train, self.test))
        return Inputs(columns, *rows)

    def of_rows(self, name: str, inputs: Inputs, original: Inputs | None = None) -> dict[str, Any]:
        """The scores of the rows `train` and `test`, which may be the codes of some `original` ones."""
        known, asked = self.labels[self.train], self.labels[self.test]
        aucs = {kind: group_auc(read(inputs, known, self.seed), asked) for kind, read in PROBES.items()}
        figures: dict[str, Estimate | None] = {**leak_figures(aucs, np.bincount(asked))}
        by_group = np.max([auc.groups for auc in aucs.values()], 0)
        scores: dict[str, Any] = {"name": name, "groups": self.names, "group_auc": by_group.tolist()}
        scores |= {"fitted_rows": len(known), "scored_rows": len(asked)}
        if self.targets is not None:
            figures |= self._of_target(inputs, self.targets[self.train], self.targets[self.test], asked, scores)
        if original is not None:
            figures |= self._of_neighbours(original, inputs, scores)
        for key, figure in figures.items():
            scores |= {key: figure and figure.value, f"{key}_interval": figure and [figure.low, figure.high]}
        return scores

    def _of_neighbours(self, original: Inputs, inputs: Inputs, scores: dict[str, Any]) -> dict[str, Estimate | None]:
        labels = torch.from_numpy(self.labels[np.concatenate([self.train, self.test])])
        scored = torch.arange(len(labels)) >= len(self.train)
        kept = neighbours_kept(original.positions(), inputs.positions(), labels, scored)
        if kept is None:
            return {"neighbours_kept": None}
        scores["group_neighbours_kept"] = [None if np.isnan(share) else share for share in kept.groups.tolist()]
        scores["neighbours_kept_worst"] = float(np.nanmin(kept.groups))
        reach = 1.96 * kept.error
        return {"neighbours_kept": Estimate(kept.mean, max(kept.mean - reach, 0.0), min(kept.mean + reach, 1.0))}

    def _of_target(
        self, inputs: Inputs, known: NDArray, truth: NDArray, groups: NDArray, scores: dict[str, Any]
    ) -> dict[str, Estimate | None]:
        fitted, scored = ~np.isnan(known), ~np.isnan(truth)
        require(len(np.unique(known[fitted])) > 1 and scored.any(), "too few rows have a target to audit it")
        inputs = inputs._replace(train=inputs.train[fitted], test=inputs.test[scored])
        known, truth, groups = known[fitted], truth[scored], groups[scored]
        if len(self.classes or ()) == 1:
            predicted = boosted(inputs, known, self.seed)
            return {"r2": explained(predicted, truth), "parity_gap": mean_gap(predicted, groups)}
        present, known = np.unique(known.astype(np.int64), return_inverse=True)
        predicted, truth = present[boosted(inputs, known, self.seed).argmax(1)], truth.astype(np.int64)
        scores["majority"] = float((truth == present[np.bincount(known).argmax()]).mean())
        return {
            "accuracy": accuracy(predicted, truth),
            "parity_gap": parity_gap(predicted, groups),
            "odds_gap": odds_gap(predicted, groups, truth),
        }


def leak_figures(aucs: Mapping[str, Auc], sizes: NDArray) -> dict[str, Estimate]:
    """Each probe's AUC, and the best as "leak". Its lower end allows for the choice among them."""
    figures = {f"auc_{kind}": Estimate(auc.mean, *auc_bounds(auc, sizes)) for kind, auc in aucs.items()}
    value, _, high = np.max(list(figures.values()), 0).tolist()
    low = max(auc_bounds(auc, sizes, 0.025 / len(aucs))[0] for auc in aucs.values())
    return figures | {"leak": Estimate(value, low, high)}


def _some(rows: NDArray, labels: NDArray, seed: int) -> NDArray:
    """About `MAX_ROWS` at most. Each group keeps its share, but a rare one is not cut below a hundred rows."""
    if len(rows) <= MAX_ROWS:
        return rows
    chances = np.maximum(MAX_ROWS / len(rows), 100 / np.bincount(labels[rows])[labels[rows]])
    return rows[np.random.default_rng(seed).random(len(rows)) < chances]


def accuracy(predicted: NDArray, truth: NDArray) -> Estimate:
    """The share that is right, with Wilson's interval."""
    test = binomtest(int((predicted == truth).sum()), len(truth))
    return Estimate(float(test.statistic), *map(float, test.proportion_ci(method="wilson")))


def explained(predicted: NDArray, truth: NDArray) -> Estimate:
    """R², with the interval of the delta method."""
    errors, squares = (predicted - truth) ** 2, (truth - truth.mean()) ** 2
    variance = max(float(squares.mean()), 1e-30)
    share = float(errors.mean() / variance)
    reach = 1.96 * float((errors - share * squares).std() / variance / len(truth) ** 0.5)
    return Estimate(1 - share, 1 - share - reach, min(1 - share + reach, 1.0))


def parity_gap(predicted: NDArray, groups: NDArray) -> Estimate | None:
    """The largest difference between two groups' rates of one predicted class.

    >>> round(parity_gap(np.array([1] * 6 + [0] * 14), np.array([0] * 10 + [1] * 10)).value, 2)
    0.6
    """
    return odds_gap(predicted, groups, np.zeros(len(groups), np.int64))


def odds_gap(predicted: NDArray, groups: NDArray, truth: NDArray) -> Estimate | None:
    """The same within each true class, and the largest of those. None if no class has enough rows of two groups."""
    rng, gaps, slips = np.random.default_rng(0), [], []
    for own in (truth == value for value in np.unique(truth)):
        counts = np.zeros((groups.max() + 1, predicted.max() + 1))
        np.add.at(counts, (groups[own], predicted[own]), 1)
        counts = counts[counts.sum(1) >= MIN_CELL]
        if len(counts) >= 2:
            sizes = counts.sum(1, keepdims=True)
            smooth = (counts + 1 / counts.shape[1]) / (sizes + 1)  # a rate of zero is not certain either
            drawn = rng.multinomial(sizes[:, 0].astype(np.int64), smooth, (DRAWS, len(counts))) / sizes
            gaps.append(np.ptp(counts / sizes, axis=0).max())
            slips.append(np.ptp(drawn - smooth, axis=1).max(1))
    return _around(max(gaps), np.max(slips, 0), 1.0) if gaps else None


def mean_gap(predicted: NDArray, groups: NDArray) -> Estimate | None:
    """The largest difference between two groups' mean predictions."""
    parts = [own for group in np.unique(groups) if len(own := predicted[groups == group]) >= MIN_CELL]
    if len(parts) < 2:
        return None
    drawn = np.random.default_rng(0).normal(0, [own.std() / len(own) ** 0.5 for own in parts], (DRAWS, len(parts)))
    return _around(np.ptp([own.mean() for own in parts]), np.ptp(drawn, axis=1), np.inf)


def _around(gap: float, slips: NDArray, most: float) -> Estimate:
    """A gap is wrong by no more than the furthest slip of any pair, so this holds where the true gap is zero too."""
    reach = np.quantile(slips, 0.95)
    return Estimate(float(gap), float(max(gap - reach, 0)), float(min(gap + reach, most)))
