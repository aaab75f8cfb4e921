import numpy as np
import pytest
from scipy.stats import norm
from sklearn.metrics import confusion_matrix, roc_auc_score

from fairswae import InputError, audit_codes
from fairswae.metrics.leak import group_auc
from fairswae.tabular.audit.auditor import odds_gap


def test_each_probe_finds_what_it_can_and_no_more():
    rng = np.random.default_rng(0)
    group, noise = rng.integers(2, size=3000), rng.normal(size=(3000, 2))
    crossed = np.c_[noise[:, 0], abs(noise[:, 1]) * np.sign(noise[:, 0]) * (2 * group - 1)]
    audit = audit_codes({"noise": noise, "shifted": noise + np.c_[group, 0 * group], "crossed": crossed}, group)
    low, high = audit["shifted"]["auc_linear_interval"]
    assert low < norm.cdf(2**-0.5) < high
    assert audit["noise"]["leak"] < 0.5 + 3 * (1 / (3 * 900)) ** 0.5  # three standard errors on 900 rows
    assert audit["crossed"]["auc_linear"] < 0.6
    assert min(audit["crossed"]["auc_boosted"], audit["crossed"]["auc_neural"]) > 0.98
    assert "A stronger probe may find more" in " ".join(str(audit).split())


def test_codes_that_give_the_target_away_have_its_own_gaps():
    group, y = np.repeat(["a", "b"], 500), np.r_[np.arange(500) % 10 < 2, np.arange(500) % 10 < 7]
    audit = audit_codes(y[:, None] * 1.0, group, y, X=np.c_[y, group == "a"], test=np.arange(1000) % 20 < 10)
    assert [audit["codes"][key] for key in ("accuracy", "parity_gap", "odds_gap")] == pytest.approx([1, 0.5, 0])
    assert (audit["codes"]["leak"], audit["raw columns"]["leak"]) == pytest.approx((0.75, 1))
    assert "AUC" in audit.figure().axes[0].get_xlabel()


def test_the_auc_is_scikit_learns_and_its_error_is_its_spread():
    rng, labels = np.random.default_rng(0), np.arange(150) % 3
    draws = [(rng.normal(size=(150, 3)) + np.eye(3)[labels]).round(1) for _ in range(300)]
    aucs = [group_auc(scores, labels) for scores in draws]
    assert aucs[0].mean == pytest.approx(roc_auc_score(np.eye(3)[labels], draws[0]))
    assert np.mean([auc.error for auc in aucs]) == pytest.approx(np.std([auc.mean for auc in aucs]), rel=0.12)


def test_the_odds_gap_is_the_larger_gap_in_true_and_false_positive_rates():
    rng = np.random.default_rng(0)
    groups, truth = rng.integers(3, size=900), rng.integers(2, size=900)
    predicted = (rng.random(900) < 0.2 + 0.3 * truth + 0.1 * groups).astype(int)
    rates = [confusion_matrix(truth[groups == k], predicted[groups == k], normalize="true")[:, 1] for k in range(3)]
    assert odds_gap(predicted, groups, truth).value == pytest.approx(np.ptp(rates, axis=0).max())


def test_an_audit_of_one_group_is_refused():
    with pytest.raises(InputError, match="two groups"):
        audit_codes(np.zeros((40, 2)), ["a"] * 40)
