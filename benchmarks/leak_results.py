"""`FairEncoder` over many seeds: does its limit hold on fresh rows, and what does it keep?

adult      ten seeds as a data frame and as a one-hot matrix, with the bound and the most unfair model
small      twenty seeds each of three tables whose leak is hard to measure
rows       Adult's categories alone, encoded as a whole and one row at a time
FILE.npz   three seeds of its arrays X, y and s, with 30% held out
"""

import argparse
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import ExtraTreesClassifier, HistGradientBoostingClassifier
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import train_test_split

from fairswae import FairEncoder, audit_codes
from fairswae.tabular.data.sources import ADULT


def adult() -> tuple[pd.DataFrame, np.ndarray, np.ndarray, np.ndarray]:
    X = pd.read_csv(ADULT, na_values="?")
    y, s = (pd.factorize(X.pop(name), sort=True)[0] for name in ("income", "sex"))
    train = (X.pop("split") != "test").to_numpy()
    return X, y, s, train


def fitted(X: Any, y: np.ndarray, s: np.ndarray, seed: int) -> tuple[FairEncoder, bool]:
    """With whether it warned of the leak."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        encoder = FairEncoder(random_state=seed).fit(X, y, sensitive_features=s)
    return encoder, any("leak" in str(own.message) for own in caught or ())


def over_seeds(title: str, X: Any, y: np.ndarray, s: np.ndarray, train: np.ndarray, seeds: int) -> None:
    rows = []
    for seed in range(seeds):
        start = time.process_time()
        encoder, warned = fitted(X[train], y[train], s[train], seed)
        seconds, codes = time.process_time() - start, encoder.transform(X)
        audit = audit_codes(codes, s, y, test=~train, random_state=seed)["codes"]
        row = {key: audit[key] for key in ("auc_linear", "leak", "accuracy", "parity_gap", "odds_gap")}
        # The decision with the widest gap says yes wherever one group is likelier than in the table as a whole.
        probe = HistGradientBoostingClassifier(class_weight="balanced", random_state=seed)
        unfair = pd.Series(probe.fit(codes[train], s[train]).predict(codes[~train]) == 1).groupby(s[~train]).mean()
        ranks = probe.set_params(class_weight=None).fit(codes[train], y[train] == 1).predict_proba(codes[~train])
        row |= {"target_auc": roc_auc_score(y[~train] == 1, ranks[:, 1]), "unfair_gap": np.ptp(unfair)}
        rows.append(row | {"bound": encoder.parity_bound(X[~train], s[~train]), "warned": warned, "seconds": seconds})
    print(f"\n{title}\n{pd.DataFrame(rows).astype(float).agg(['mean', 'std', 'min', 'max']).round(4).to_string()}")


def wide(rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """256 columns from 16 factors. The group shifts some and widens others, and the target shares one with it."""
    s, factors = rng.integers(2, size=count), rng.normal(size=(count, 16))
    factors[:, :3] += s[:, None]
    factors[:, 3:5] *= 1 + s[:, None]
    y = factors[:, 0] / 2 + factors[:, 8] + 0.5 * rng.normal(size=count) > 0.25
    return factors @ np.random.default_rng(0).normal(size=(16, 256)) + 2 * rng.normal(size=(count, 256)), y, s


def narrow(rng: np.random.Generator, count: int, shares: tuple[float, ...]) -> tuple[np.ndarray, ...]:
    """Ten columns. Each group stands out in one of them, and the target draws on the last group's."""
    s, X = rng.choice(len(shares), count, p=shares), rng.normal(size=(count, 10))
    X[np.arange(count), s] += 1.5
    return X, X[:, len(shares) - 1] / 2 + X[:, 9] + 0.5 * rng.normal(size=count) > 0.25, s


SMALL: dict[str, tuple[int, Callable[..., tuple[np.ndarray, ...]]]] = {
    "3,000 × 256": (3000, wide),
    "a group of 1% among four, in 5,000": (5000, lambda rng, count: narrow(rng, count, (0.5, 0.3, 0.19, 0.01))),
    "1,000 rows": (1000, lambda rng, count: narrow(rng, count, (0.6, 0.4))),
}


def small(seeds: int = 20, fresh: int = 40_000) -> None:
    for title, (count, draw) in SMALL.items():
        rows = []
        for seed in range(seeds):
            rng = np.random.default_rng(seed + 1)
            (encoder, warned), (X, y, s) = fitted(*draw(rng, count), seed), draw(rng, fresh)
            codes, first = encoder.transform(X), np.arange(fresh) < fresh // 2
            trees = HistGradientBoostingClassifier(max_iter=30, max_leaf_nodes=8, learning_rate=0.2)
            read = trees.fit(codes[first], s[first]).predict_proba(codes[~first])
            leak = max(roc_auc_score(s[~first] == group, own) for group, own in enumerate(read.T))
            accuracy = trees.fit(codes[first], y[first]).score(codes[~first], y[~first])
            over = leak > 0.565
            rows.append({"leak": leak, "over": over, "warned": warned, "silent": over > warned, "accuracy": accuracy})
        print(f"\n{title}\n{pd.DataFrame(rows).astype(float).agg(['sum', 'mean', 'max']).round(3).to_string()}")


def one_at_a_time(count: int = 6000) -> None:
    """The trees are grown in full, so that they can recognise a code that they have seen."""
    X, y, s, train = adult()
    X = X.select_dtypes(exclude="number")
    encoder, rows, s = fitted(X[train], y[train], s[train], 0)[0], X[~train][:count], s[~train][:count]
    print(f"\n{rows.duplicated(keep=False).mean():.0%} of {count:,} rows equal another")
    with warnings.catch_warnings(action="ignore"):
        kinds = rows.fillna("").groupby(list(rows)).ngroup().to_numpy()
        alone = [encoder.transform(rows.iloc[[first]]) for first in np.unique(kinds, return_index=True)[1]]
    ways = {"whole": encoder.transform(rows), "alone, with ids": encoder.transform(rows, row_ids=np.arange(count))}
    for title, codes in (ways | {"alone, without": np.concatenate(alone)[kinds]}).items():
        trees = ExtraTreesClassifier(random_state=0).fit(codes[::2], s[::2])
        print(f"{title}: an AUC of {roc_auc_score(s[1::2], trees.predict_proba(codes[1::2])[:, 1]):.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["adult", "small", "rows"])
    for part in parser.parse_args().parts:
        if part == "adult":
            X, *rest = adult()
            over_seeds("Adult as a data frame", X, *rest, 10)
            over_seeds("Adult as a one-hot matrix", pd.get_dummies(X).to_numpy(float), *rest, 10)
        elif part in ("small", "rows"):
            small() if part == "small" else one_at_a_time()
        else:
            X, y, s = (np.load(part)[name] for name in "Xys")
            train = np.isin(np.arange(len(X)), train_test_split(range(len(X)), test_size=0.3, random_state=0)[0])
            raw = audit_codes(X, s, y, test=~train)["codes"]
            over_seeds(
                f"{part}: raw {[round(raw[key], 3) for key in ('leak', 'accuracy', 'majority')]}", X, y, s, train, 3
            )


if __name__ == "__main__":
    main()
