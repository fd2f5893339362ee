"""`model.gradient`, and a mean that suits finite differences."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from sklearn.linear_model import Ridge

import mfzoo
from mfzoo.models.registry import MODELS
from tests.runs import RUNS, X, design, fitted


def differences(model, X, level=-1, step=1e-5):
    steps = step * np.eye(X.shape[-1])
    return np.stack(
        [model.predict(X + h, level).mean - model.predict(X - h, level).mean for h in steps], -1
    ) / (2 * step)


@pytest.mark.parametrize("case", ["plain", "batch"])
@pytest.mark.parametrize("name", MODELS)
def test_the_gradient_is_that_of_the_mean(name, case):
    model = fitted(name, case)
    for level in model.modelled_levels:
        expected = differences(model, X, level)
        assert_allclose(model.gradient(X, level), expected, atol=1e-5 * np.abs(expected).max(), strict=True)


@pytest.mark.parametrize(
    ("name", "options"), [("time-series", {}), ("auto", {"transform": "log", "log_inputs": [0]})]
)
def test_many_outputs_have_theirs_in_the_users_units(name, options):
    levels = [(x * [1, 50], np.exp(np.sin(y[:, None] + np.linspace(0, 1, 5)))) for x, y in RUNS]
    model = mfzoo.fit(levels, name, samples=4, **options)
    assert_allclose(
        model.gradient(X * [1, 50]), differences(model, X * [1, 50]), rtol=1e-4, atol=1e-6, strict=True
    )


def test_a_chain_has_one(chain):
    assert_allclose(chain().gradient(X), differences(chain(), X), rtol=1e-4, atol=1e-5)


def test_it_takes_tensors_and_no_rows_and_works_in_inference_mode():
    model = fitted("ar1")
    with torch.inference_mode():
        assert_allclose(model.gradient(torch.tensor(X)).numpy(), model.gradient(X))
    assert model.gradient(X[:0]).shape == (0, 2)


def test_a_regressor_below_has_none():
    with pytest.raises(mfzoo.OptionError, match="no gradient"):
        mfzoo.fit(RUNS, "hyperkriging", lower=Ridge(), samples=2).gradient(X)


def bowl(x):
    return (x[:, 0] - 0.6) ** 2 + 3 * (x[:, 1] - 0.4) ** 2 + 0.1 * np.cos(3 * x[:, 0] + x[:, 1])


@pytest.mark.parametrize("name", ["auto", "nargp", "cokriging"])
def test_scipys_own_differences_find_the_minimum_of_a_fit_without_noise(name):
    low, high = design(45), design(12, seed=1)
    model = mfzoo.fit([(low * 100, 0.7 * bowl(low) - 0.2 * low[:, 1]), (high * 100, bowl(high))], name)

    def mean(unit):
        return model.predict(100 * unit[None]).mean[0]

    best = minimize(mean, [0.5, 0.5], jac=lambda unit: 100 * model.gradient(100 * unit[None])[0]).x
    for start in X[:3]:
        assert_allclose(minimize(mean, start, bounds=[(0, 1)] * 2).x, best, atol=1e-3)
    unsmoothed = model.predict(torch.tensor(100 * X, requires_grad=True)).mean.detach()
    assert_allclose(model.predict(100 * X).mean, unsmoothed, atol=1e-6)
