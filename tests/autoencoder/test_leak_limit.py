import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.stats import norm
from sklearn.ensemble import HistGradientBoostingClassifier
from tables import people

from fairswae import FairEncoder
from fairswae.autoencoder import TargetHead
from fairswae.autoencoder.leak_limit import verdict
from fairswae.autoencoder.networks import Shapes
from fairswae.metrics.leak import Coded, Leak, quick_leak
from fairswae.tabular.audit.certificate import parity_bound


def parts(frame):
    return frame.drop(columns=["id", "group", "hired"]), frame["hired"], frame["group"]


@pytest.fixture(scope="module")
def leaky():
    """Too short a training to hide the group, under a limit that asks for nothing."""
    X, y, group = parts(people(2000))
    return FairEncoder(max_steps=10, max_leak=1, random_state=0).fit(X, y, sensitive_features=group)


@pytest.mark.parametrize("dim", [1, 2, 5])
def test_the_bound_is_the_distance_between_two_gaussians_and_mcdiarmids_term(dim):
    labels = torch.arange(6000) % 3
    means = 7 + torch.tensor([0.0, 0.1, 0.3])[labels, None] * torch.ones(dim) / dim**0.5
    wanted = 2 * norm.cdf(0.3 / 0.5 / 2) - 1 + (2 / 2000 * np.log(3 / 0.05) / 2) ** 0.5
    assert wanted <= parity_bound(means, 0.5, labels) <= wanted + 0.015


def test_a_model_that_is_trained_to_be_unfair_comes_near_the_bound_and_stays_below(leaky):
    X, _, group = parts(people(12_000, seed=1))
    codes, second = leaky.transform(X), (group == "b").to_numpy()
    said = HistGradientBoostingClassifier(class_weight="balanced").fit(codes[::2], second[::2]).predict(codes[1::2])
    gap = said[second[1::2]].mean() - said[~second[1::2]].mean()
    with warnings.catch_warnings(action="error"):
        assert 0.1 < gap <= leaky.parity_bound(X, sensitive_features=group) < gap + 0.15


@pytest.mark.parametrize("rows", [slice(None), slice(300)])
def test_training_rows_are_noticed_even_among_new_ones(leaky, rows):
    X, _, group = parts(pd.concat([people(2000)[rows], people(2000, seed=1)], ignore_index=True))
    with pytest.warns(UserWarning, match="training rows"):
        leaky.parity_bound(X, sensitive_features=group)


def test_with_ids_a_row_has_one_code_alone_or_in_a_table_and_equal_rows_have_their_own(leaky):
    X = parts(people(3, seed=2))[0].iloc[[0, 1] + [2] * 3000].reset_index(drop=True)
    codes, twin = leaky.transform(X, row_ids=np.arange(len(X))), pickle.loads(pickle.dumps(leaky))
    for row, name in [(0, 0), (1, ["1"]), (7, 7.0)]:
        np.testing.assert_allclose(twin.transform(X.iloc[[row]], row_ids=name), codes[[row]], atol=1e-5)
    usual = leaky.transform(X)[2:]
    np.testing.assert_allclose([codes[2:].mean(0), codes[2:].std(0)], [usual.mean(0), usual.std(0)], atol=0.01)
    with pytest.warns(UserWarning, match="Give row_ids"):
        leaky.transform(X.iloc[[0]])


def test_a_rare_group_is_read_by_itself_and_not_averaged_away():
    labels = torch.multinomial(torch.tensor([33.0, 33, 33, 1]), 20_000, replacement=True)
    rows = Coded(torch.randn(20_000, 2) + (labels == 3)[:, None] * torch.tensor([1.0, 0]), labels)
    leak = quick_leak(lambda codes: codes, 5, *(Coded(*(own[half::2] for own in rows)) for half in (0, 1)))
    assert leak.aucs[:4] == pytest.approx([0.5, 0.5, 0.5, norm.cdf(0.5**0.5)], abs=0.06)
    assert np.isnan(leak.aucs[4])


def test_among_ten_groups_that_nothing_tells_apart_chance_is_seldom_taken_for_a_leak():
    def rows(count):
        return Coded(torch.randn(count, 2), torch.arange(count) % 10)

    leaks = [quick_leak(lambda codes: codes, 10, rows(300), rows(200), rows(200)) for _ in range(40)]
    assert sum(leak.worst > 0.55 for leak in leaks) > 30
    assert sum(leak.interval[0] > 0.5 for leak in leaks) <= 3
    assert sum("missed" in verdict(leak, 0.55, list("abcdefghij"), 400) for leak in leaks) <= 1


@pytest.mark.parametrize(
    ("aucs", "errors", "said"),
    [
        ([0.53, 0.53], [0.012, 0.012], ""),
        ([0.50, 0.60], [0.012, 0.012], "was missed: group 'b'"),
        ([0.50, 0.57], [0.012, 0.012], "too few to be sure"),
        (
            [0.51, 0.49],
            [0.012, 0.065],
            "group 'b' is read from fresh rows' codes with an AUC of 0.490 ± 0.130. About 12,000",
        ),
        ([0.51, np.nan], [0.012, np.nan], "group 'b' has too few"),
    ],
)
def test_the_limit_is_said_to_hold_only_where_every_group_is_sure_to_meet_it(aucs, errors, said):
    message = verdict(Leak(np.array(aucs), np.array(errors)), 0.55, ["a", "b"], 1000)
    assert said in message
    assert ("leak" in message) == bool(said)


def test_cells_are_of_equal_size_and_keep_the_order_of_predictions():
    head, codes = TargetHead(snap=True), torch.randn(4000, 2)
    head.build(Shapes(1, 1, 1, 2, 2), 2)
    head.layers = torch.nn.Linear(2, 2, bias=False).requires_grad_(False)
    assert torch.equal(head.snapped(codes), codes)
    head.divide(codes, 4)
    centres, sizes = head.snapped(codes).unique(dim=0, return_counts=True)
    assert len(centres) == 8
    assert sizes.max() < 1.2 * sizes.min()
    before, after = (head.layers(own).diff()[:, 0] for own in (codes, head.snapped(codes)))
    assert torch.equal(before > 0, after > 0)
    assert (after[before.argsort()].diff() >= 0).all()
