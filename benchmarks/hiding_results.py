"""Hiding a group in a table: `FairEncoder` beside LEACE, CorrelationRemover and fairlearn's adversarial classifier.

Prints a Markdown table of means and standard deviations over seeds. It needs the `bench` extra.
"""

import argparse
import time
from collections.abc import Callable

import numpy as np
import pandas as pd
import torch
from concept_erasure import LeaceEraser
from fairlearn.adversarial import AdversarialFairnessClassifier
from fairlearn.preprocessing import CorrelationRemover
from sklearn.model_selection import train_test_split

from fairswae import FairEncoder, audit_codes
from fairswae.tabular.data.sources import ADULT

#: (features, target, group, mask of the training rows, seed) → codes of all rows.
Method = Callable[[pd.DataFrame, np.ndarray, np.ndarray, np.ndarray, int], np.ndarray | pd.DataFrame]
COLUMNS = {
    "auc_linear": "Linear AUC",
    "leak": "Best AUC",
    "accuracy": "Accuracy",
    "parity_gap": "Parity gap",
    "odds_gap": "Odds gap",
}


def numbers(X: pd.DataFrame, train: np.ndarray) -> np.ndarray:
    """Indicators for categories, and every column standardised."""
    values = pd.get_dummies(X).astype(float)
    return ((values - values[train].mean()) / values[train].std().replace(0, 1)).fillna(0).to_numpy()


def leace(X: pd.DataFrame, y: np.ndarray, s: np.ndarray, train: np.ndarray, seed: int) -> np.ndarray:
    values, groups = torch.tensor(numbers(X, train)), torch.tensor(np.eye(s.max() + 1)[s])
    return LeaceEraser.fit(values[torch.tensor(train)], groups[torch.tensor(train)])(values).numpy()


def correlation_remover(X: pd.DataFrame, y: np.ndarray, s: np.ndarray, train: np.ndarray, seed: int) -> np.ndarray:
    """Unlike the others, it needs each new row's group."""
    values = np.hstack([np.eye(s.max() + 1)[s, 1:], numbers(X, train)])
    return CorrelationRemover(sensitive_feature_ids=list(range(s.max()))).fit(values[train]).transform(values)


def adversarial(X: pd.DataFrame, y: np.ndarray, s: np.ndarray, train: np.ndarray, seed: int) -> np.ndarray:
    """It makes no codes, so its predicted scores stand for them. Its weight is the best of five on validation rows."""
    values, held = numbers(X, train), train & (np.arange(len(X)) % 5 == 0)
    networks = {"backend": "torch", "predictor_model": [50, "leaky_relu"], "adversary_model": [3, "leaky_relu"]}

    def fitted(alpha: float, rows: np.ndarray) -> AdversarialFairnessClassifier:
        options = {"alpha": alpha, "batch_size": 256, "epochs": 10, "shuffle": True, "random_state": seed}
        model = AdversarialFairnessClassifier(**networks, **options)
        return model.fit(values[rows], y[rows], sensitive_features=s[rows])

    def merit(model: AdversarialFairnessClassifier) -> float:
        predicted = model.predict(values[held])
        return (predicted == y[held]).mean() - np.ptp(pd.Series(predicted).groupby(s[held]).mean())

    return max((fitted(alpha, train & ~held) for alpha in (0.1, 0.15, 0.2, 0.3, 1.0)), key=merit)._raw_predict(values)


def fair_encoder(X: pd.DataFrame, y: np.ndarray, s: np.ndarray, train: np.ndarray, seed: int) -> np.ndarray:
    return FairEncoder(random_state=seed).fit(X[train], y[train], sensitive_features=s[train]).transform(X)


METHODS: dict[str, Method] = {
    "Raw columns": lambda X, *_: X,
    "LEACE": leace,
    "`CorrelationRemover`": correlation_remover,
    "fairlearn's adversarial classifier": adversarial,
    "`FairEncoder`": fair_encoder,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.hiding_results", description=__doc__)
    parser.add_argument("csv", nargs="?", default=ADULT, help="by default Adult. A column `split` marks the test rows")
    parser.add_argument("--group", default="sex")
    parser.add_argument("--target", default="income")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS), metavar="NAME")
    options = parser.parse_args()
    X = pd.read_csv(options.csv, na_values="?")
    y, s = (pd.factorize(X.pop(name), sort=True)[0] for name in (options.target, options.group))
    if "split" in X:
        train = (X.pop("split") != "test").to_numpy()
    else:
        train = X.index.isin(train_test_split(X.index, test_size=0.3, random_state=0, stratify=s)[0])
    print(f"| | {' | '.join(COLUMNS.values())} | Seconds |\n|---|{'---:|' * (len(COLUMNS) + 1)}")
    for name in options.methods:
        rows, seconds = [], []
        for seed in options.seeds:
            start = time.process_time()
            codes = METHODS[name](X, y, s, train, seed)
            seconds.append(time.process_time() - start)
            scores = audit_codes(codes, s, y, test=~train, random_state=seed)["codes"]
            rows.append([scores[key] for key in COLUMNS])
        cells = [
            f"{own.mean():.3f}" + (f" ± {own.std(ddof=1):.3f}" if own[1:].size else "") for own in np.transpose(rows)
        ]
        print(f"| {name} | {' | '.join(cells)} | {np.mean(seconds):.0f} |", flush=True)


if __name__ == "__main__":
    main()
