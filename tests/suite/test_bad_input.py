"""Input that cannot be used gets one clear error."""

import numpy as np
import pandas as pd
import pytest
import torch

import mfzoo
from mfzoo.models.registry import build
from tests.runs import RUNS, X, fitted

LOW, (X_TOP, Y_TOP) = RUNS


def spoilt(values, value):
    values = values.copy()
    values[3] = value
    return values


BAD_LEVELS = {
    "no levels": ([], "no levels"),
    "a bare pair": ((X_TOP, Y_TOP), r"not an \(X, y\) pair"),
    "a table": (pd.DataFrame(X_TOP), "read_table"),
    "rows differ": ([LOW, (X_TOP, Y_TOP[:-1])], r"level 1 .* \(7, 2\) .* \(6,\)"),
    "inputs differ": ([LOW, (X_TOP[:, :1], Y_TOP)], "same number of input columns"),
    "outputs differ": ([LOW, (X_TOP, X_TOP)], "same number of outputs"),
    "batches differ": ([LOW, (X_TOP[None], Y_TOP[None])], "same batch shape"),
    "empty level": ([(X_TOP[:0], Y_TOP[:0]), LOW], "Level 0 is empty"),
    "NaN": ([LOW, (X_TOP, spoilt(Y_TOP, np.nan))], r"y of level 1 has NaN at index \[3\]"),
    "infinity": ([LOW, (spoilt(X_TOP, np.inf), Y_TOP)], "X of level 1 has infinity"),
    "masked": ([LOW, (X_TOP, np.ma.masked_equal(Y_TOP, Y_TOP[2]))], r"NaN at index \[2\]"),
    "text": ([LOW, (X_TOP, ["high"] * 7)], "array of numbers"),
    "ragged": ([LOW, ([[0, 1], [2]], [0, 1])], "rectangular"),
    "complex": ([LOW, (X_TOP, Y_TOP * 1j)], "complex"),
    "dates": ([(np.arange(7).astype("datetime64[D]"), Y_TOP)], "dates"),
    "overflow": ([LOW, (X_TOP, Y_TOP * 1e200)], "y of level 1 .* other units"),
    "negative noise": ([LOW, (X_TOP, Y_TOP, -np.ones(7))], "negative"),
    "short noise": ([LOW, (X_TOP, Y_TOP, np.ones(3))], r"noise of level 1 has shape \(3,\)"),
}


@pytest.mark.parametrize("fault", BAD_LEVELS)
def test_bad_runs(name, fault):
    levels, message = BAD_LEVELS[fault]
    with pytest.raises(mfzoo.DataError, match=message):
        mfzoo.fit(levels, name)


@pytest.mark.parametrize(
    ("x", "message"),
    [(X[:, :1], "takes 2 columns"), (X[0], "a single point is"), (spoilt(X, np.nan), "X has NaN")],
    ids=["narrow", "flat", "NaN"],
)
def test_bad_points(model, x, message):
    with pytest.raises(mfzoo.DataError, match=message):
        model.predict(x)


def test_points_for_another_batch(name):
    with pytest.raises(mfzoo.DataError, match=r"batch shape \(2,\)"):
        fitted(name, "batch").predict(np.stack([X] * 3))


def test_a_misspelt_model_names_the_nearest(name):
    with pytest.raises(mfzoo.OptionError, match=f"Did you mean '{name}'"):
        mfzoo.fit(RUNS, name + "x")


def test_a_misspelt_option_names_the_nearest(name):
    for option in build(name).options:
        with pytest.raises(mfzoo.OptionError, match=f"Did you mean '{option}'"):
            mfzoo.fit(RUNS, name, **{option + "x": 1})


def test_an_option_of_the_wrong_type_is_named(name):
    for option in build(name).options:
        with pytest.raises(mfzoo.OptionError, match=option):
            mfzoo.fit(RUNS, name, **{option: "nonsense"})


@pytest.mark.parametrize("seed", [-1, 0.5, "zero"])
def test_a_bad_seed(name, model, seed):
    with pytest.raises(mfzoo.OptionError, match="seed"):
        mfzoo.fit(RUNS, name, seed=seed)
    with pytest.raises(mfzoo.OptionError, match="seed"):
        model.sample(X, seed=seed)


@pytest.mark.parametrize("probability", [0, 1, 90, float("nan")])
def test_a_bad_probability(model, probability):
    with pytest.raises(mfzoo.OptionError, match="between 0 and 1"):
        model.predict(X).interval(probability)


def test_an_unfitted_model_says_how_to_fit_it(name, tmp_path):
    model, x = build(name), torch.tensor(X)
    uses = [model.loo, model.summary, lambda: model.predict(x), lambda: model.posterior(x)]
    for use in [*uses, lambda: model.save(tmp_path / "wing.mfzoo")]:
        with pytest.raises(mfzoo.FitError, match=r"mfzoo\.fit"):
            use()


def test_a_half_fitted_model_does_not_predict(name):
    with pytest.raises(mfzoo.FitError, match="stopped after 0"):
        build(name).prepare(RUNS).predict(X)
