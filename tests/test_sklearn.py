import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, KFold, LeaveOneGroupOut, LeaveOneOut, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, parametrize_with_checks

import mfzoo
from mfzoo.models import AR1, registry
from mfzoo.sklearn import MultiFidelityRegressor, TopLevelSplit
from tests.runs import RUNS, X, fitted, truth

QUICK = {"estimator": "ml", "restarts": 1}


def regressor(model="ar1", **settings):
    return MultiFidelityRegressor(model, options=QUICK, **settings)


def table(levels=RUNS, labels=("low", "high")):
    """Return the runs as X and y, with the levels' rows mixed."""
    parts = [
        pd.DataFrame({"a": x[:, 0], "fidelity": label, "b": x[:, 1], "drag": y})
        for (x, y), label in zip(levels, labels, strict=True)
    ]
    rows = pd.concat(parts).sample(frac=1, random_state=0)
    return rows.drop(columns="drag"), rows["drag"]


def query(labels="high"):
    return pd.DataFrame({"a": X[:, 0], "fidelity": labels, "b": X[:, 1]})


@pytest.fixture(scope="module")
def reference():
    return mfzoo.fit(RUNS, "ar1", **QUICK)


@pytest.fixture(scope="module")
def estimator():
    return regressor().fit(*table())


@parametrize_with_checks([regressor("kriging")])
def test_scikit_learns_own_checks(estimator, check, monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")  # without which one check skips itself
    check(estimator)


def test_column_names_are_checked_as_scikit_learn_does():
    check_dataframe_column_names_consistency("MultiFidelityRegressor", regressor("kriging"))


def test_the_defaults_are_the_librarys():
    assert_allclose(
        MultiFidelityRegressor().fit(*table()).predict(query()), fitted(registry.DEFAULT).predict(X).mean
    )


def test_plain_runs_are_one_level():
    plain = regressor().fit(*RUNS[1])
    assert plain.levels_ == ()
    assert_allclose(plain.predict(X), mfzoo.fit(RUNS[1:], "ar1", **QUICK).predict(X).mean)


@pytest.mark.parametrize("noise", [False, True])
def test_each_row_is_predicted_at_its_own_level(estimator, reference, noise):
    high = np.array([True, False, False, True, True, False])
    mean, std = estimator.predict(query(np.where(high, "HIGH", "low")), return_std=True, noise=noise)
    below, top = (reference.predict(X, level, noise) for level in (0, 1))
    assert_allclose(mean, np.where(high, top.mean, below.mean))
    assert_allclose(std, np.where(high, top.std, below.std), rtol=1e-5)


@pytest.mark.parametrize(
    ("labels", "levels"), [((2, 10), None), ((0.5, 0.25), [0.5, 0.25]), (("rans", "les"), ["rans", "les"])]
)
def test_an_array_holds_its_levels_at_a_position(reference, labels, levels):
    runs, y = table(labels=labels)
    found = regressor(fidelity=-2, levels=levels).fit(runs.to_numpy(), y.to_numpy())
    assert_allclose(found.predict(query(labels[1]).to_numpy()), reference.predict(X).mean)


def test_the_model_keeps_the_tables_names(estimator):
    names = estimator.model_.names
    assert (names.inputs, names.outputs, names.levels) == (("a", "b"), ("drag",), ("low", "high"))


def test_a_column_of_text_is_a_category():
    runs, y = table()
    steel = np.arange(len(y)) % 2 == 0
    found = regressor().fit(runs.assign(metal=np.where(steel, "steel", "tin")), y + 5 * steel)
    gap = found.predict(query().assign(metal="steel")) - found.predict(query().assign(metal="tin"))
    assert gap.mean() == pytest.approx(5, abs=1)


def test_only_the_top_level_is_scored(estimator, reference):
    rows, y, weights = pd.concat([query("low"), query()]), np.r_[np.full(6, 1e6), truth(X)], np.arange(12.0)
    errors = reference.predict(X).mean - y[6:]
    assert estimator.score(rows, y) == pytest.approx(1 - np.mean(errors**2) / y[6:].var())
    weighted = np.average(errors**2, weights=weights[6:]) / np.cov(y[6:], aweights=weights[6:], bias=True)
    assert estimator.score(rows, y, weights) == pytest.approx(1 - weighted)
    with pytest.raises(mfzoo.DataError, match="TopLevelSplit"):
        estimator.score(rows[:6], y[:6])


def test_a_scaler_in_front_changes_nothing(reference):
    pipeline = make_pipeline(StandardScaler(), regressor(fidelity=1)).fit(*table(labels=(0, 1)))
    mean, std = pipeline.predict(query(1), return_std=True)
    assert_allclose(mean, reference.predict(X).mean, rtol=1e-5)
    assert_allclose(std, reference.predict(X).std, rtol=1e-3)


def test_levels_in_words_pass_through_a_column_transformer(reference):
    scaler = make_column_transformer((StandardScaler(), ["a", "b"]), remainder="passthrough")
    pipeline = make_pipeline(scaler, regressor(fidelity=-1)).fit(*table())
    assert_allclose(pipeline.predict(query()), reference.predict(X).mean, rtol=1e-5)


def test_cross_validation_leaves_out_top_level_runs_only():
    (runs, y), (x_top, y_top) = table(), RUNS[1]
    folds = TopLevelSplit(LeaveOneOut())
    errors = -cross_val_score(regressor(), runs, y, cv=folds, scoring="neg_mean_absolute_error")
    first = y_top == y[runs.fidelity == "high"].iloc[0]
    refit = mfzoo.fit([RUNS[0], (x_top[~first], y_top[~first])], "ar1", **QUICK)
    assert len(errors) == folds.get_n_splits(runs) == 7
    assert_allclose(errors[0], abs(refit.predict(x_top[first]).mean - y_top[first]))


def test_groups_reach_the_splitter_of_the_top_level():
    runs, groups = np.array([[0.1, 1], [0.2, 0], [0.3, 1], [0.4, 1], [0.5, 0]]), ["p", "p", "q", "p", "r"]
    folds = TopLevelSplit(LeaveOneGroupOut(), fidelity=1)
    splits = [(train.tolist(), test.tolist()) for train, test in folds.split(runs, groups=groups)]
    assert splits == [([1, 2, 4], [0, 3]), ([0, 1, 3, 4], [2])]
    assert (folds.get_n_splits(runs, groups=groups), TopLevelSplit(3).get_n_splits()) == (2, 3)
    with pytest.raises(mfzoo.OptionError, match="column of levels"):
        next(TopLevelSplit().split(runs))


def test_a_search_finds_that_the_cheap_runs_help():
    pipeline = make_pipeline(StandardScaler(), regressor(fidelity=1))
    grid = {"multifidelityregressor__model": ["kriging", "ar1"]}
    search = GridSearchCV(pipeline, grid, cv=TopLevelSplit(KFold(3)), error_score="raise")
    search.fit(*table(mfzoo.problems.get("currin").draw([30, 9], seed=0), labels=(0, 1)))
    assert search.best_estimator_[-1].model_.name == "ar1"
    assert search.best_score_ > 0.9


def test_a_pickle_predicts_the_same(estimator):
    assert_array_equal(pickle.loads(pickle.dumps(estimator)).predict(query()), estimator.predict(query()))


def test_a_clone_takes_an_instance_and_its_seed():
    original = MultiFidelityRegressor(AR1(samples=4, restarts=1), random_state=3)
    twin = clone(original).fit(*table())
    assert (twin.model_.samples, twin.model_.seed) == (4, 3)
    assert not twin.model.fitted
    with pytest.raises(NotFittedError):
        original.predict(query())


@pytest.mark.parametrize(
    ("estimator", "labels", "cause"),
    [
        (regressor(), ("rans", "les"), "order of the levels"),
        (regressor(), ("low", None), "has no level"),
        (regressor(fidelity="fidelty"), (0, 1), "Did you mean 'fidelity'"),
        (regressor(fidelity=3), (0, 1), "3 columns"),
        (regressor(levels=[0, 1, 2]), (0, 1), "Unknown value '2'"),
        (make_pipeline(StandardScaler(), regressor(fidelity="fidelity")), (0, 1), "position"),
        (make_pipeline(StandardScaler(), regressor(levels=[0, 1])), (0, 1), "no `fidelity` column"),
        (make_pipeline(PCA(), regressor(fidelity=1)), (0, 1), "too many to be levels"),
    ],
)
def test_a_wrong_column_of_levels_is_explained(estimator, labels, cause):
    with pytest.raises(mfzoo.MfzooError, match=cause):
        estimator.fit(*table(labels=labels))


def test_a_mesh_size_that_is_taken_to_ascend_gets_a_warning():
    with pytest.warns(mfzoo.MfzooWarning, match="top level has the most runs"):
        regressor().fit(*table(labels=(0.5, 0.25)))


def test_a_level_that_was_not_fitted_is_an_error(estimator):
    with pytest.raises(mfzoo.DataError, match="level 'medium'"):
        estimator.predict(query("medium"))
