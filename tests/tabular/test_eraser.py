"""Embeddings come back as embeddings, and the audit says what was lost."""

import pickle

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.kernel_ridge import KernelRidge
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import LeaveOneOut, cross_val_predict
from sklearn.neighbors import NearestNeighbors
from sklearn.svm import SVC

from fairswae import FairEncoder, InputError, audit_codes
from fairswae.metrics.leak import KERNEL_PENALTIES, Coded, kernel_leak
from fairswae.tabular.audit import auditor

pytestmark = pytest.mark.filterwarnings("ignore:the validation rows")


@pytest.fixture(autouse=True)
def linear_probe(monkeypatch):
    monkeypatch.setattr(auditor, "PROBES", {"linear": auditor.PROBES["linear"]})


def embeddings(count, seed=0):
    """Eight directions of content. The site shows in the mean along a ninth, and in the spread along a tenth."""
    rng = np.random.default_rng(seed)
    site = rng.random(count) < 0.4
    hidden = np.c_[2 * rng.normal(size=(count, 8)), rng.normal(2 * site, 0.5), rng.normal(0, 0.2 + 1.3 * site)]
    return hidden @ np.linalg.qr(np.random.default_rng(9).normal(size=(24, 10)))[0].T + 1, site


def kept(X, codes, group, metric):
    """For each row, by scikit-learn."""
    shares = np.zeros(len(X))
    for rows in (group, ~group):
        old, new = (
            NearestNeighbors(n_neighbors=10, metric=metric).fit(side[rows]).kneighbors()[1] for side in (X, codes)
        )
        shares[rows] = [len({*a} & {*b}) / 10 for a, b in zip(old, new, strict=True)]
    return shares


def test_a_mean_and_a_spread_are_hidden_and_the_rest_stays_where_it_was():
    X, site = embeddings(2000)
    frame = pd.DataFrame(X).add_prefix("e")
    encoder = FairEncoder("same", max_leak=0.65, max_steps=250, random_state=0).set_output(transform="pandas")
    encoder = pickle.loads(pickle.dumps(encoder.fit(frame, sensitive_features=site)))
    X, site = embeddings(1600, seed=1)
    frame = pd.DataFrame(X).add_prefix("e")
    output = encoder.transform(frame, row_ids=frame.index)
    assert list(output) == list(frame)
    np.testing.assert_allclose(encoder.transform(frame[3:4], row_ids=3), output[3:4], atol=1e-4)

    def leak(rows):
        return roc_auc_score(site[800:], SVC().fit(rows[:800], site[:800]).decision_function(rows[800:]))

    codes = output.to_numpy()
    assert leak(codes) < 0.68 < 0.99 < leak(X)
    assert np.square(codes - X).mean() < 0.15 * X.var(0).mean()
    assert encoder.neighbours_kept_ == pytest.approx(kept(X, codes, site, "cosine").mean(), abs=0.05)
    assert encoder.neighbours_kept_ > 0.6
    assert encoder.leak_interval_[0] < encoder.leak_ <= 0.65


def test_the_user_is_told_when_little_is_left():
    X, site = embeddings(600)
    with pytest.warns(UserWarning, match="keep only .* differ in content"):
        FairEncoder("same", max_steps=3, random_state=0).fit(X * (1 + 9 * site[:, None]), sensitive_features=site)
    with pytest.warns(UserWarning, match='keep only .* n_components="same"'):
        FairEncoder(max_steps=3, max_leak=1, random_state=0).fit(X, sensitive_features=site)
    with pytest.raises(InputError, match=r"is for numbers.*\['town'\]"):
        FairEncoder("same").fit(pd.DataFrame(X).add_prefix("e").assign(town=["a", "b"] * 300), sensitive_features=site)


@pytest.mark.parametrize(("columns", "metric"), [(24, "cosine"), (4, "euclidean")])
def test_the_audit_counts_the_neighbours_that_scikit_learn_finds(columns, metric):
    X, site = embeddings(400)
    X, test = X[:, :columns], np.arange(400) % 2 == 0
    codes = X + np.random.default_rng(1).normal(size=X.shape) * (0.1 + 0.4 * site[:, None])
    if metric == "euclidean":
        X, codes = (side / side[~test].std(0) for side in (X, codes))
    audit, wanted = audit_codes(codes, site, X=X, test=test), kept(X, codes, site, metric)
    assert audit["codes"]["neighbours_kept"] == pytest.approx(wanted[test].mean(), abs=0.002)
    assert audit["codes"]["neighbours_kept_worst"] == pytest.approx(wanted[test & site].mean(), abs=0.002)
    assert audit["raw columns"]["neighbours_kept"] == 1
    assert "in group True" in " ".join(repr(audit).split())
    assert audit.figure().axes[0].get_ylabel() == "Neighbours kept"
    assert "neighbours_kept" not in audit_codes(codes, site)["codes"]


def test_the_kernel_probe_scores_each_row_as_one_fitted_without_it_does():
    X, site = embeddings(40)
    gamma = 1 / np.square(X[:, None] - X).sum(2).mean()
    probes = (KernelRidge(alpha=alpha, kernel="rbf", gamma=gamma) for alpha in KERNEL_PENALTIES)
    scores = (cross_val_predict(probe, X, site - site.mean(), cv=LeaveOneOut()) for probe in probes)
    held = Coded(torch.tensor(X).float(), torch.tensor(site).long())
    leak = kernel_leak(2, Coded(held.codes[:0], held.labels[:0]), held)
    assert leak.aucs == pytest.approx(max(roc_auc_score(site, score) for score in scores))
