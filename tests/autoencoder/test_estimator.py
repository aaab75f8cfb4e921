import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sklearn
import torch
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator
from tables import people

from fairswae import FairEncoder, FairSWAE, InputError
from fairswae.config.class_names import expand
from fairswae.config.packaged import read_config
from fairswae.config.specs import build, describe
from fairswae.tabular.data.sources import ADULT
from fairswae.tabular.estimator import table_model

quick = pytest.mark.filterwarnings("ignore:the limit on the leak was missed", "ignore:the validation rows")


def parts(frame):
    return frame.drop(columns=["group", "hired"]), frame["hired"], frame["group"]


def test_sex_is_hidden_in_adult_and_income_is_kept(capfd):
    X = pd.read_csv(ADULT, na_values="?")
    train, sex, rich = (X.pop("split") == "train"), X.pop("sex") == "Male", X.pop("income") == ">50K"
    with warnings.catch_warnings(action="error", category=UserWarning):
        encoder = FairEncoder(random_state=0).fit(X[train], rich[train], sensitive_features=sex[train])
        codes = encoder.transform(X)
        assert encoder.parity_bound(X[~train], sensitive_features=sex[~train]) <= 0.1
    assert capfd.readouterr() == ("", "")
    assert list(Path().iterdir()) == []
    trees = HistGradientBoostingClassifier(random_state=0)
    assert roc_auc_score(sex[~train], trees.fit(codes[train], sex[train]).predict_proba(codes[~train])[:, 1]) <= 0.55
    predicted = trees.fit(codes[train], rich[train]).predict(codes[~train])
    assert (predicted == rich[~train]).mean() >= 0.83
    assert abs(predicted[sex[~train]].mean() - predicted[~sex[~train]].mean()) <= 0.02


def test_a_missed_limit_gives_a_warning():
    X, _, group = parts(people(3000))
    with pytest.warns(UserWarning, match="the limit on the leak was missed"):
        encoder = FairEncoder(max_steps=3, max_leak=0.5, random_state=0).fit(X[["height"]], sensitive_features=group)
    assert encoder.leak_ > 0.5


@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_checks_pass():
    noise = "a row's noise depends on the rows beside it, or else equal rows could be recognised by their codes"
    exceptions = {"check_methods_subset_invariance": noise}
    results = check_estimator(
        FairEncoder(max_steps=2, random_state=0), expected_failed_checks=exceptions, on_fail=None, on_skip=None
    )
    assert len(results) > 30
    assert {result["check_name"]: result["exception"] for result in results if result["status"] == "failed"} == {}


@quick
def test_a_grid_search_routes_the_group_through_a_pipeline():
    X, y, group = parts(people())
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(FairEncoder(max_steps=40, random_state=0), LogisticRegression())
        search = GridSearchCV(pipeline, {"fairencoder__max_leak": [0.6, 1.0]}, cv=2, error_score="raise")
        search.fit(X, y, sensitive_features=group)
    assert search.best_estimator_[0].groups_ == ["a", "b"]
    assert search.score(*parts(people(seed=1))[:2]) > 0.8


@quick
def test_a_seed_repeats_through_clone_and_pickle_and_leaves_the_global_generator_alone():
    X, y, group = parts(people(200))
    state = torch.get_rng_state()
    encoder = FairEncoder(max_steps=5, random_state=0).set_output(transform="pandas")
    codes = encoder.fit_transform(X.set_axis(X.index + 7), y.to_numpy(), sensitive_features=group.to_numpy())
    assert torch.equal(state, torch.get_rng_state())
    assert (list(codes), codes.index[0]) == (["fairencoder0", "fairencoder1"], 7)
    for twin in (pickle.loads(pickle.dumps(encoder)), clone(encoder).fit(X, y, sensitive_features=group)):
        np.testing.assert_array_equal(twin.transform(X), codes)


@quick
def test_equal_rows_get_different_codes_and_new_values_are_accepted():
    X, _, group = parts(people(200))
    encoder = FairEncoder(max_steps=5, random_state=0).fit(X, sensitive_features=group)
    assert len(np.unique(encoder.transform(X.iloc[[0] * 20]), axis=0)) == 20
    assert np.isfinite(encoder.transform(X.assign(town="Oslo", height=np.nan))).all()


def test_groups_of_another_length_are_refused():
    X, y, group = parts(people(50))
    with pytest.raises(InputError, match="sensitive_features"):
        FairEncoder().fit(X, y, sensitive_features=group[:-1])


def test_it_trains_the_model_of_the_config():
    models, settings = [table_model(), build(expand(read_config("table"))["model"], FairSWAE)], []
    for model in models:
        optimizer = model.optimizer([torch.zeros(1, requires_grad=True)])
        settings.append(describe(model)["init_args"] | {"optimizer": (type(optimizer), describe(optimizer.defaults))})
    assert settings[0] == settings[1]
