"""The options that several models share: the noise and the estimator."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mfzoo
from mfzoo.models.registry import MODELS, build
from tests.runs import CASES, RUNS, X, assert_same_prediction, assert_sensible, choices, draw, truth

LOW, TOP = RUNS
OTHER_ESTIMATORS = [
    (name, estimator)
    for name in MODELS
    for estimator in choices(name, "estimator")
    if estimator != build(name).estimator
]
with_noise_option = pytest.mark.parametrize("name", [name for name in MODELS if choices(name, "noise")])


@pytest.mark.parametrize(("name", "estimator"), OTHER_ESTIMATORS)
def test_each_estimator_fits_several_outputs_and_saves(name, estimator, tmp_path):
    model = mfzoo.fit(CASES["outputs"], name, estimator=estimator)
    prediction = model.predict(X, noise=True)
    first = mfzoo.Prediction.gaussian(prediction.mean[:, 0], prediction.variance[:, 0])
    assert_sensible(first, truth(X), error=0.6)
    assert np.isfinite(model.loo().std).all()
    assert estimator in str(model.summary())
    model.save(tmp_path / "wing.mfzoo")
    assert_same_prediction(mfzoo.load(tmp_path / "wing.mfzoo").predict(X, noise=True), prediction, 0)


@with_noise_option
def test_zero_noise_interpolates_even_a_repeated_run(name):
    low, (x, y) = draw(noise=0)
    model = mfzoo.fit([low, (np.r_[x, x[:1]], np.r_[y, y[:1]])], name, noise="zero")
    prediction = model.predict(x, noise=True)
    assert_allclose(prediction.mean, y, atol=1e-3)
    assert_allclose(prediction.std, 0, atol=1e-3)


@with_noise_option
def test_zero_noise_cannot_explain_two_outputs_at_one_input(name):
    x, y = TOP
    with pytest.raises(mfzoo.DataError, match="noise='learned'"):
        mfzoo.fit([LOW, (np.r_[x, x[:1]], np.r_[y, y[:1] + 1])], name, noise="zero")


@with_noise_option
def test_a_known_noise_is_a_variance_in_the_users_units(name):
    model = mfzoo.fit(RUNS, name, noise=["learned", 0.04])
    assert_allclose(model.predict(X, noise=True).variance - model.predict(X).variance, 0.04, rtol=1e-6)


def test_a_run_with_a_large_given_noise_is_discounted(name):
    x, y = TOP
    with_outlier = (np.r_[X[:1], x], np.r_[truth(X[:1]) + 3, y], np.r_[100.0, np.full(7, 1e-3)])
    model = mfzoo.fit([LOW, with_outlier], name)
    assert_sensible(model.predict(X), truth(X))
    assert model.loo().variance.argmax() == 0
